#pragma once

#include <span>

#include "core/step_function.hpp"
#include "net/address.hpp"

namespace weir::net {

/// Finds the longest prefix that holds an address. It never changes, so cores can share it.
class PrefixMap {
public:
    static constexpr u32 none = StepFunction<u32>::none;

    struct Entry {
        Prefix prefix;
        u32 value = 0;
    };

    PrefixMap() = default;

    /// A prefix that is there twice must have one value.
    explicit PrefixMap(std::span<const Entry> entries);

    u32 find(const Address& address) const {
        return address.is_v4() ? v4_(address.v4_value()) : v6_(address.number());
    }
    bool contains(const Address& address) const { return find(address) != none; }

    /// The same for many, whose cache misses then overlap.
    void find(std::span<const Address> addresses, u32* values) const;

private:
    StepFunction<u32> v4_;
    StepFunction<u128> v6_;
};

}  // namespace weir::net
