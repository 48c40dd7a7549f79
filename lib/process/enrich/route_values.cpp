#include "process/enrich/route_values.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"
#include "record/list_kind.hpp"

namespace weir::process::enrich {

RouteValues::RouteValues(const Spec& spec) {
    for (std::size_t index = 0; index < spec.added.size(); ++index) {
        const record::FieldName& field = spec.added[index].field;
        const ipfix::ElementId element = field.elements.front();
        Form& form = forms_.emplace_back(Form{.column = spec.route_columns[index]});
        if (form.column <= RouteColumn::large_communities) {
            const record::ListKind* const own = record::kind_of_list(element);
            form.head =
                (own != nullptr ? own : record::kind_of_list(usual_list_of(form.column)))->head();
        } else if (field.type == ipfix::Type::ipv4_address ||
                   element == ie::sourceIPv4PrefixLength ||
                   element == ie::destinationIPv4PrefixLength) {
            form.only_v4 = true;
        } else if (field.type == ipfix::Type::ipv6_address ||
                   element == ie::sourceIPv6PrefixLength ||
                   element == ie::destinationIPv6PrefixLength) {
            form.only_v4 = false;
        }
    }
}

inline std::span<u8> RouteValues::take_room(std::size_t size) {
    constexpr std::size_t chunk_size = 80 << 10;  // more than any list has
    if (used_ + size > chunk_size) [[unlikely]] {
        ++chunk_;
        used_ = 0;
    }
    if (chunk_ == chunks_.size()) [[unlikely]] {
        chunks_.push_back(std::make_unique_for_overwrite<u8[]>(chunk_size));
    }
    return {&chunks_[chunk_][std::exchange(used_, used_ + size)], size};
}

inline Bytes RouteValues::number(u64 value, std::size_t size) {
    const std::span<u8> room = take_room(sizeof value);
    store64(room.data(), value);
    return room.last(size);
}

Bytes RouteValues::address(const Form& form, const net::Address& value) {
    if (value.is_v4() != form.only_v4) {
        return {};
    }
    const std::span<u8> room = take_room(value.size());
    value.store(room.data());
    return room;
}

inline Bytes RouteValues::value_of(const Form& form, const Hit& hit) {
    const routes::Route& route = *hit.found.route;
    const auto number_if = [this](bool has, u32 value) {
        return has ? number(value, sizeof value) : Bytes();
    };
    switch (form.column) {
    case RouteColumn::origin_as:
        return number_if(route.origin_as != 0, route.origin_as);
    case RouteColumn::next_as:
        return number_if(route.next_as != 0, route.next_as);
    case RouteColumn::local_pref:
        return number_if((route.flags & routes::Route::has_local_pref) != 0, route.local_pref);
    case RouteColumn::med:
        return number_if((route.flags & routes::Route::has_med) != 0, route.med);
    case RouteColumn::prefix_length:
        return form.only_v4 == !hit.address.is_v4() ? Bytes() : number(hit.found.length, 1);
    case RouteColumn::route_distinguisher:
        return number(hit.distinguisher, sizeof hit.distinguisher);
    case RouteColumn::next_hop:
        return address(form, route.next_hop);
    case RouteColumn::prefix:
        return address(form,
                       net::Prefix{.address = hit.address,
                                   .length = hit.found.length + (hit.address.is_v4() ? 96 : 0)}
                           .first());
    default:
        break;
    }
    const Bytes items = route.items(static_cast<routes::List>(form.column));
    const std::span<u8> room = take_room(form.head.size() + items.size());
    std::ranges::copy(items, std::ranges::copy(form.head, room.begin()).out);
    return room;
}

void RouteValues::write(std::span<const Hit> hits, std::span<record::PerRecord<Bytes>> columns) {
    for (std::size_t column = 0; column < forms_.size(); ++column) {
        for (const Hit& hit : hits) {
            columns[column][hit.record] = value_of(forms_[column], hit);
        }
    }
}

}  // namespace weir::process::enrich
