#include "routes/update.hpp"

#include <algorithm>

namespace weir::routes {

std::optional<Family> Family::of(u16 afi, u8 safi) {
    constexpr std::array<u8, 3> safis{1, 4, 128};
    const auto* const found = std::ranges::find(safis, safi);
    if ((afi != 1 && afi != 2) || found == safis.end()) {
        return std::nullopt;
    }
    return Family{.is_v6 = afi == 2, .kind = static_cast<Kind>(found - safis.begin())};
}

Destination read_destination(Cursor& in, Family family, u64 distinguisher, bool is_withdrawal) {
    constexpr int label_bits = 24;
    const int rd_bits = family.kind == Family::Kind::vpn ? 64 : 0;
    const int address_bits = family.is_v6 ? 128 : 32;
    int length = in.read8() - rd_bits;
    // A withdrawal has one label of any value, though some routers repeat the whole stack.
    for (bool has_label = family.kind != Family::Kind::unicast; has_label;) {
        const Bytes label = in.take(label_bits / 8);
        length -= label_bits;
        has_label = in.ok() && (label.back() & 1) == 0 && length >= label_bits &&
                    (length > address_bits || (!is_withdrawal && load_uint(label) != 0));
    }
    Destination destination{.distinguisher = rd_bits == 0 ? distinguisher : in.read64(),
                            .is_v6 = family.is_v6,
                            .is_labelled = family.kind != Family::Kind::unicast};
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
        target.router.end_of_rib(target.peer, Family().bit());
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
            target.router.end_of_rib(target.peer, family->bit());
        }
        return apply_prefixes(in.rest(), *family, nullptr, target);
    }
    const net::Address next_hop = next_hop_in(in.take(in.read8()));
    in.read8();  // reserved
    return in.ok() && apply_prefixes(in.rest(), *family, &next_hop, target);
}

/// Routers do not agree on when BMP has path identifiers, so the other reading is tried too.
bool UpdateReader::apply_prefixes(Bytes prefixes, Family family, const net::Address* next_hop,
                                  const Target& target) {
    if (prefixes.empty()) {
        return true;
    }
    const bool has_ids = (target.dialect.add_path_families & family.bit()) != 0;
    if (!read_prefixes(prefixes, family, has_ids, next_hop == nullptr, target.peer) &&
        !read_prefixes(prefixes, family, !has_ids, next_hop == nullptr, target.peer)) {
        return false;
    }
    if (next_hop == nullptr || !attributes_.are_sound) {
        target.router.withdraw(target.peer, destinations_);
    } else {
        target.peer.open_families |= family.bit() & ~target.peer.ended_families;
        target.router.announce(
            target.peer, destinations_,
            attributes_.draft(target.peer, *next_hop, family.kind != Family::Kind::unicast));
    }
    return true;
}

bool UpdateReader::read_prefixes(Bytes prefixes, Family family, bool has_ids, bool is_withdrawal,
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
