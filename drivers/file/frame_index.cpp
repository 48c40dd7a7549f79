#include "drivers/file/frame_index.hpp"

#include <xxhash.h>

#include <bitset>

namespace weir::drivers::file {
namespace {

constexpr u32 skippable_magic = 0x184D2A5B;
constexpr u32 tag = 0x57495831;  // "WIX1"
constexpr std::size_t largest_index = 1 << 20;

enum Offset : u8 {
    tag_at = 8,
    checksum_at = 12,
    frame_size_at = 20,
    earliest_at = 24,
    latest_at = 32,
    hosts_size_at = 40,
    hosts_at = 44,
};

u64 checksum_of(Bytes stored) {
    return XXH3_64bits(&stored[frame_size_at], stored.size() - frame_size_at);
}

/// All bits of a host are in one word, so that a look-up is one load.
std::size_t word_of(u64 hash, std::size_t filter_size) {
    return sizeof(u64) * spread(hash, static_cast<u32>(filter_size / sizeof(u64)));
}

u64 bits_of(u64 hash) {
    const auto bit = [hash](unsigned shift) { return u64{1} << (hash >> shift & 63); };
    return bit(0) | bit(6) | bit(12) | bit(18);
}

}  // namespace

std::size_t FrameIndex::size_of(Bytes header) {
    if (header.size() < header_size || load_raw<u32>(header.data()) != skippable_magic) {
        return 0;
    }
    const std::size_t size = header_size + load_raw<u32>(&header[4]);
    return size >= hosts_at && size <= largest_index ? size : 0;
}

std::optional<FrameIndex> FrameIndex::parse(Bytes stored) {
    if (stored.empty() || size_of(stored) != stored.size() || load32(&stored[tag_at]) != tag ||
        load64(&stored[checksum_at]) != checksum_of(stored)) {
        return std::nullopt;
    }
    const Bytes rest = stored.subspan(hosts_at);
    const std::size_t hosts_size = load32(&stored[hosts_size_at]);
    if (hosts_size == 0 || hosts_size % sizeof(u64) != 0 || hosts_size > rest.size()) {
        return std::nullopt;
    }
    return FrameIndex{.frame_size = load32(&stored[frame_size_at]),
                      .earliest = load64(&stored[earliest_at]),
                      .latest = load64(&stored[latest_at]),
                      .hosts = rest.first(hosts_size),
                      .context = rest.subspan(hosts_size)};
}

void FrameIndex::append_to(std::vector<u8>& out) const {
    const std::size_t start = out.size();
    out.resize(start + hosts_at);
    append_bytes(out, hosts);
    append_bytes(out, context);
    const std::span stored = std::span(out).subspan(start);
    store_raw(stored.data(), skippable_magic);
    store_raw(&stored[4], static_cast<u32>(stored.size() - header_size));
    store32(&stored[tag_at], tag);
    store32(&stored[frame_size_at], frame_size);
    store64(&stored[earliest_at], earliest);
    store64(&stored[latest_at], latest);
    store32(&stored[hosts_size_at], static_cast<u32>(hosts.size()));
    store64(&stored[checksum_at], checksum_of(stored));
}

u64 FrameIndex::hash_of(const net::Address& host) {
    std::array<u8, 16> octets{};
    host.store_v6(octets.data());
    return XXH3_64bits(octets.data(), octets.size());
}

/// With an octet for each different host, about 3% of the frames without a host seem to hold it.
void FrameIndex::make_filter(std::span<const u64> hashes, std::vector<u8>& filter) {
    std::bitset<1 << 18> seen;
    for (const u64 hash : hashes) {
        seen[hash % seen.size()] = true;
    }
    filter.assign(sizeof(u64) * ((seen.count() / sizeof(u64)) + 1), 0);
    for (const u64 hash : hashes) {
        u8* const word = &filter[word_of(hash, filter.size())];
        store64(word, load64(word) | bits_of(hash));
    }
}

bool FrameIndex::may_hold(u64 hash) const {
    return (bits_of(hash) & ~load64(&hosts[word_of(hash, hosts.size())])) == 0;
}

}  // namespace weir::drivers::file
