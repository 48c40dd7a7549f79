#include "process/common/totals_format.hpp"

#include <algorithm>
#include <array>

#include "core/state_frame.hpp"

namespace weir::process {
namespace {

constexpr StateFrame totals_frame{.magic = "WEIRSUMS", .version = 1, .subject = "flow totals"};
constexpr std::size_t word_size = sizeof(u64);
constexpr std::size_t head_size = 44;
constexpr std::size_t block_head_size = 4 * word_size;

template <class Words>
u8* store_words(u8* out, const Words& words) {
    for (const u64 word : words) {
        store64(out, word);
        out += word_size;
    }
    return out;
}

u8* extend(std::vector<u8>& octets, std::size_t size) {
    octets.resize(octets.size() + size);
    return &octets[octets.size() - size];
}

u64 checksum_of(Bytes octets) {
    return XXH3_64bits(octets.data(), octets.size());
}

u64 checksum_of(Bytes commits, Bytes flows) {
    return XXH3_64bits_withSeed(flows.data(), flows.size(), checksum_of(commits));
}

}  // namespace

void append_flow(std::vector<u8>& flows, const Digest& key, const FlowTotals& totals,
                 Millis expiry) {
    const std::array words{key.high, key.low, totals.start, totals.end, expiry, totals.arrival};
    u8* const rest =
        store_words(extend(flows, sizeof words + 5 + (word_size * totals.latest.size())), words);
    store32(rest, totals.input);
    rest[4] = static_cast<u8>(totals.latest.size());
    store_words(rest + 5, totals.latest);
}

std::vector<u8> TotalsSegment::head(const Digest& seed, u64 run) {
    std::vector<u8> octets = totals_frame.begin();
    const std::array words{seed.high, seed.low, run};
    store_words(extend(octets, sizeof words), words);
    StateFrame::end(octets);
    return octets;
}

std::vector<u8> TotalsSegment::head_of_block(Bytes flows, const CommittedArrivals& committed) {
    std::vector<u8> commits;
    for (const auto& [input, arrival] : committed) {
        append_uint(commits, sizeof input, input);
        append_uint(commits, sizeof arrival, arrival);
    }
    std::vector<u8> octets;
    const std::array words{u64{commits.size()}, u64{flows.size()}, checksum_of(commits, flows)};
    store_words(extend(octets, sizeof words), words);
    append_uint(octets, word_size, checksum_of(octets));
    append_bytes(octets, commits);
    return octets;
}

/// A kill can cut the last write short anywhere, and that is no damage.
TotalsSegment TotalsSegment::parse(Bytes file) {
    TotalsSegment segment;
    if (file.size() < head_size) {
        return segment;
    }
    Cursor in(totals_frame.open(file.first(head_size)));
    segment.seed = {.high = in.read64(), .low = in.read64()};
    segment.run = in.read64();
    for (in = Cursor(file.subspan(head_size)); in.rest().size() >= block_head_size;) {
        const u64 head_checksum = checksum_of(in.rest().first(block_head_size - word_size));
        const u64 size_of_commits = in.read64();
        const u64 size_of_flows = in.read64();
        const u64 checksum = in.read64();
        const bool has_head = in.read64() == head_checksum;
        const Bytes commits = in.take(size_of_commits);
        const Bytes flows = in.take(size_of_flows);
        segment.is_damaged = !has_head || (in.ok() && checksum_of(commits, flows) != checksum);
        if (segment.is_damaged || !in.ok()) {
            break;
        }
        for (Cursor each(commits); each.rest().size() >= sizeof(u32) + word_size;) {
            const u32 input = each.read32();
            segment.committed[input] = each.read64();
        }
        segment.blocks.push_back(flows);
    }
    return segment;
}

void TotalsSegment::for_each_flow(const Visit& visit) const {
    for (const Bytes block : blocks) {
        for (Cursor in(block); !in.rest().empty();) {
            const Digest key{.high = in.read64(), .low = in.read64()};
            FlowTotals totals{.start = in.read64(), .end = in.read64()};
            const Millis expiry = in.read64();
            totals.arrival = in.read64();
            totals.input = in.read32();
            totals.latest.resize(in.read8());
            std::ranges::generate(totals.latest, [&] { return in.read64(); });
            if (in.ok()) {
                visit(key, std::move(totals), expiry);
            }
        }
    }
}

}  // namespace weir::process
