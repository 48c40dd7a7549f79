#include "routes/update.hpp"

#include <algorithm>

namespace weir::routes {
namespace {

constexpr int label_bits = 24;

/// Whether a distinguisher of a known type follows, or else a prefix that is no default route and,
/// in IPv6, is global or unique local.
bool is_plausible(Bytes rest, int length, Family family) {
    constexpr u16 last_distinguisher_type = 2;
    if (family.kind == Family::Kind::vpn) {
        return rest.size() >= 2 && load16(rest.data()) <= last_distinguisher_type;
    }
    return length > 0 && !rest.empty() && (!family.is_v6 || rest[0] >> 5 == 1 || rest[0] >= 0xFC);
}

/// The labels before a prefix of `length` bits, less those of its distinguisher. RFC 8277 has one,
/// whose bottom-of-stack bit may be clear, and RFC 3107 has a stack, which some routers repeat in a
/// withdrawal. So it is a stack only if that ends, and something plausible follows.
int count_labels(Bytes rest, int length, Family family, bool is_withdrawal) {
    constexpr u64 withdrawn_label = 0x800000;
    const bool one_fits = length - label_bits <= (family.is_v6 ? 128 : 32);
    for (int labels = 1; labels * label_bits <= length && rest.size() >= 3; ++labels) {
        const u64 label = load_uint<3>(rest.data());
        rest = rest.subspan(3);
        if ((label & 1) != 0) {
            return !one_fits || is_plausible(rest, length - (labels * label_bits), family) ? labels
                                                                                           : 1;
        }
        if (one_fits && (label == 0 || (is_withdrawal && label == withdrawn_label))) {
            break;
        }
    }
    return 1;
}

}  // namespace

Destination read_destination(Cursor& in, Family family, u64 distinguisher, bool is_withdrawal) {
    const int rd_bits = family.kind == Family::Kind::vpn ? 64 : 0;
    const int address_bits = family.is_v6 ? 128 : 32;
    int length = in.read8() - rd_bits;
    if (family.kind != Family::Kind::unicast) {
        const int bits = label_bits * count_labels(in.rest(), length, family, is_withdrawal);
        in.take(static_cast<std::size_t>(bits / 8));
        length -= bits;
    }
    Destination destination{.distinguisher = rd_bits == 0 ? distinguisher : in.read64(),
                            .family = family};
    if (length < 0 || length > address_bits) {
        in.fail();
        return destination;
    }
    std::array<u8, 16> address{};
    std::ranges::copy(in.take(static_cast<std::size_t>((length + 7) / 8)), address.begin());
    destination.key = PrefixTrie::Key::of(net::Address::load_v6(address.data()).number(),
                                          static_cast<unsigned>(length));
    return destination;
}

void UpdateReader::apply(Bytes message, const Dialect& dialect, Router& router, Peer& peer) {
    constexpr std::size_t marker = 16;
    constexpr std::size_t header = 19;
    constexpr u8 update_type = 2;
    const std::size_t length = message.size() < header ? 0 : load16(&message[marker]);
    if (length < header || length > message.size() ||
        (message[header - 1] == update_type &&
         !apply_update(Cursor(message.subspan(header, length - header)),
                       {.dialect = dialect, .router = router, .peer = peer}))) {
        ++counters_.malformed;
    }
}

bool UpdateReader::apply_update(Cursor in, const Target& target) {
    const Bytes withdrawn = in.take(in.read16());
    const Bytes attributes = in.take(in.read16());
    if (!in.ok()) {
        return false;
    }
    if (withdrawn.empty() && attributes.empty() && in.rest().empty()) {
        target.router.end_of_rib(target.peer, Family());
        return true;
    }
    const bool are_whole = attributes_.parse(attributes, target.dialect.has_wide_as);
    attributes_.are_sound &= are_whole;
    bool is_sound = apply_prefixes(withdrawn, {}, nullptr, target);
    is_sound &= apply_multiprotocol(attributes_.unreach, false, target);
    is_sound &= apply_prefixes(in.rest(), {}, &attributes_.next_hop, target);
    is_sound &= apply_multiprotocol(attributes_.reach, true, target);
    return is_sound && attributes_.are_sound;
}

bool UpdateReader::apply_multiprotocol(Bytes attribute, bool is_reach, const Target& target) {
    if (attribute.empty()) {
        return true;
    }
    Cursor in(attribute);
    const u16 afi = in.read16();
    const std::optional<Family> family = Family::of(afi, in.read8());
    if (!family) {
        ++counters_.other_families;
        return in.ok();
    }
    if (!is_reach) {
        if (in.rest().empty()) {
            target.router.end_of_rib(target.peer, *family);
        }
        return apply_prefixes(in.rest(), *family, nullptr, target);
    }
    const net::Address next_hop = next_hop_in(in.take(in.read8()));
    in.read8();  // reserved
    return in.ok() && apply_prefixes(in.rest(), *family, &next_hop, target);
}

bool UpdateReader::apply_prefixes(Bytes prefixes, Family family, const net::Address* next_hop,
                                  const Target& target) {
    if (prefixes.empty()) {
        return true;
    }
    if (!read_prefixes(prefixes, family, next_hop == nullptr, target)) {
        return false;
    }
    if (next_hop == nullptr || !attributes_.are_sound) {
        target.router.withdraw(target.peer, destinations_);
    } else {
        target.router.announce(target.peer, destinations_,
                               attributes_.draft(target.peer, *next_hop, family));
    }
    return true;
}

/// Routers do not agree on when BMP has path identifiers: FRR has none, whatever was negotiated.
/// Some messages can be read both ways. A first octet other than 0 is then far more likely the
/// length of a prefix than part of an identifier, unless this peer has proved to have them.
bool UpdateReader::read_prefixes(Bytes prefixes, Family family, bool is_withdrawal,
                                 const Target& target) {
    const Families negotiated = target.dialect.add_path_families & family.bit();
    Families& proved = target.peer.with_path_ids;
    const bool has_ids = negotiated != 0 && (prefixes.front() == 0 || (proved & negotiated) != 0);
    const bool would_prove = has_ids && (proved & negotiated) == 0 &&
                             !read_prefixes_as(prefixes, family, false, is_withdrawal, target.peer);
    if (read_prefixes_as(prefixes, family, has_ids, is_withdrawal, target.peer)) {
        proved |= would_prove ? negotiated : 0;
        return true;
    }
    if (!read_prefixes_as(prefixes, family, !has_ids, is_withdrawal, target.peer)) {
        return false;
    }
    proved = has_ids ? proved & ~negotiated : proved | negotiated;
    return true;
}

bool UpdateReader::read_prefixes_as(Bytes prefixes, Family family, bool has_ids, bool is_withdrawal,
                                    const Peer& peer) {
    destinations_.clear();
    Cursor in(prefixes);
    unsigned default_routes = 0;
    while (!in.rest().empty()) {
        const u32 id = has_ids ? in.read32() : 0;
        destinations_.push_back(
            read_destination(in, family, peer.key.distinguisher, is_withdrawal));
        destinations_.back().path_id = id;
        default_routes += destinations_.back().key.length == 0 ? 1 : 0;
    }
    // The zeros of an identifier would pass for several.
    return in.ok() && (has_ids || family.kind != Family::Kind::unicast || default_routes <= 1);
}

}  // namespace weir::routes
