#include "routes/attributes.hpp"

#include <algorithm>
#include <bitset>
#include <ranges>

#include "core/cursor.hpp"

namespace weir::routes {
namespace {

enum AttributeType : u8 {
    origin_type = 1,
    as_path_type = 2,
    next_hop_type = 3,
    med_type = 4,
    local_pref_type = 5,
    communities_type = 8,
    reach_type = 14,
    unreach_type = 15,
    extended_communities_type = 16,
    as4_path_type = 17,
    large_communities_type = 32,
};

enum SegmentType : u8 { as_set = 1, as_sequence, confederation_sequence, confederation_set };

}  // namespace

net::Address next_hop_in(Bytes field) {
    constexpr std::size_t distinguisher = 8;
    const bool is_vpn = field.size() == 12 || field.size() == 24 || field.size() == 48;
    field = field.subspan(is_vpn ? distinguisher : 0);
    // A link-local address may follow the global one.
    return field.size() == 4 || field.size() >= 16 ? net::Address::load(field) : net::Address();
}

bool Attributes::parse(Bytes octets, bool has_wide_as) {
    constexpr u8 extended_length = 0x10;
    are_sound = true;
    next_hop = {};
    reach = unreach = path_ = wide_path_ = {};
    lists_ = {};
    head_ = {};
    std::bitset<256> seen;
    Cursor in(octets);
    while (!in.rest().empty()) {
        const u8 flags = in.read8();
        const u8 type = in.read8();
        const Bytes value = in.take((flags & extended_length) != 0 ? in.read16() : in.read8());
        if (!seen[type]) {  // RFC 7606 section 3
            take(type, value);
        }
        seen[type] = true;
    }
    settle_path(has_wide_as);
    return in.ok();
}

void Attributes::take(u8 type, Bytes value) {
    const auto number = [&](std::size_t size) {
        are_sound &= value.size() == size;
        return static_cast<u32>(value.size() == size ? load_uint(value) : 0);
    };
    const auto take_list = [&](List list) {
        are_sound &= value.size() % item_sizes[static_cast<u8>(list)] == 0;
        lists_[static_cast<u8>(list)] = value;
    };
    switch (type) {
    case origin_type:
        head_.origin = static_cast<u8>(number(1));
        break;
    case as_path_type:
        path_ = value;
        break;
    case next_hop_type:
        next_hop = next_hop_in(value);
        break;
    case med_type:
        head_.med = number(4);
        head_.flags |= Route::has_med;
        break;
    case local_pref_type:
        head_.local_pref = number(4);
        head_.flags |= Route::has_local_pref;
        break;
    case communities_type:
        take_list(List::communities);
        break;
    case reach_type:
        reach = value;
        break;
    case unreach_type:
        unreach = value;
        break;
    case extended_communities_type:
        take_list(List::extended_communities);
        break;
    case as4_path_type:
        wide_path_ = value;
        break;
    case large_communities_type:
        take_list(List::large_communities);
        break;
    default:
        break;
    }
}

bool Attributes::read_path(Bytes value, std::size_t width, std::vector<Hop>& hops) {
    hops.clear();
    Cursor in(value);
    while (!in.rest().empty()) {
        const u8 segment = in.read8();
        const Bytes numbers = in.take(in.read8() * width);
        if (segment < as_set || segment > confederation_set) {
            return false;
        }
        for (std::size_t at = 0; at < numbers.size(); at += width) {
            hops.push_back({.as = static_cast<u32>(load_uint(numbers.subspan(at, width))),
                            .segment = segment,
                            .begins_segment = at == 0});
        }
    }
    return in.ok();
}

bool Attributes::adds_to_length(const Hop& hop) {
    return hop.segment == as_sequence || (hop.segment == as_set && hop.begins_segment);
}

/// Some routers state the wrong width, so the other is tried too.
void Attributes::settle_path(bool has_wide_as) {
    if (!read_path(path_, has_wide_as ? 4 : 2, hops_)) {
        has_wide_as = !has_wide_as;
        are_sound &= read_path(path_, has_wide_as ? 4 : 2, hops_);
    }
    const auto length = std::ranges::count_if(hops_, adds_to_length);
    // RFC 6793 section 4.2.3: AS4_PATH replaces as much of the end as it is long.
    if (!has_wide_as && !wide_path_.empty() && read_path(wide_path_, 4, wide_hops_)) {
        if (auto kept = length - std::ranges::count_if(wide_hops_, adds_to_length); kept >= 0) {
            hops_.erase(
                std::ranges::find_if(
                    hops_, [&](const Hop& hop) { return adds_to_length(hop) && kept-- == 0; }),
                hops_.end());
            hops_.insert(hops_.end(), wide_hops_.begin(), wide_hops_.end());
        }
    }
    are_sound &= hops_.size() * sizeof(u32) <= largest_uint(2);
    head_.path_length = static_cast<u16>(length);
    path_items_.resize(hops_.size() * sizeof(u32));
    for (std::size_t at = 0; at < hops_.size(); ++at) {
        store32(&path_items_[at * sizeof(u32)], hops_[at].as);
    }
    lists_[static_cast<u8>(List::as_path)] = path_items_;
    find_ends();
}

/// A set of several names no one AS, so the origin of an aggregate is the AS that has made it.
void Attributes::find_ends() {
    for (std::size_t at = 0; at < hops_.size(); ++at) {
        const Hop& hop = hops_[at];
        const bool is_alone =
            hop.begins_segment && (at + 1 == hops_.size() || hops_[at + 1].begins_segment);
        if (hop.segment == as_sequence || (hop.segment == as_set && is_alone)) {
            head_.next_as = head_.next_as == 0 ? hop.as : head_.next_as;
            head_.origin_as = hop.as;
        }
    }
}

const Route& Attributes::draft(const Peer& peer, const net::Address& hop, Family family) {
    Route head = head_;
    head.peer = &peer;
    head.next_hop = hop;
    head.flags |= static_cast<u8>(family.bit() << Route::family_shift);
    std::ranges::transform(lists_, head.sizes.begin(),
                           [](Bytes items) { return static_cast<u16>(items.size()); });
    draft_.resize((head.size() / sizeof(u64)) + 1);
    auto* const route = new (draft_.data()) Route(head);
    auto* at = reinterpret_cast<u8*>(route + 1);
    for (const Bytes items : lists_) {
        at = std::ranges::copy(items, at).out;
    }
    return *route;
}

}  // namespace weir::routes
