#include "net/prefix_map.hpp"

#include <utility>
#include <vector>

namespace weir::net {

PrefixMap::PrefixMap(std::span<const Entry> entries) {
    std::vector<StepFunction<u32>::Range> v4;
    std::vector<StepFunction<u128>::Range> v6;
    for (const auto& [prefix, value] : entries) {
        if (prefix.address.is_v4() && prefix.length >= 96) {
            v4.push_back({prefix.first().v4_value(), prefix.last().v4_value(), value});
        } else {
            v6.push_back({prefix.first().number(), prefix.last().number(), value});
        }
    }
    v4_ = StepFunction<u32>::of_nested(std::move(v4));
    v6_ = StepFunction<u128>::of_nested(std::move(v6));
}

void PrefixMap::find(std::span<const Address> addresses, u32* values) const {
    if (v4_.is_large() || v6_.is_large()) {
        for (const Address& each : addresses) {
            each.is_v4() ? v4_.prefetch_slot(each.v4_value()) : v6_.prefetch_slot(each.number());
        }
        for (const Address& each : addresses) {
            each.is_v4() ? v4_.prefetch_step(each.v4_value()) : v6_.prefetch_step(each.number());
        }
    }
    for (const Address& each : addresses) {
        *values++ = find(each);
    }
}

}  // namespace weir::net
