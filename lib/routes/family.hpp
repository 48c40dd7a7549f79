#pragma once

#include <algorithm>
#include <array>
#include <optional>

#include "core/types.hpp"

namespace weir::routes {

/// A set of the `bit()` of families.
using Families = u8;
inline constexpr Families all_families = 0x3F;

/// One of the six kinds of route that are read.
struct Family {
    enum class Kind : u8 { unicast, labelled, vpn };

    bool is_v6 = false;
    Kind kind = Kind::unicast;

    static std::optional<Family> of(u16 afi, u8 safi) {
        constexpr std::array<u8, 3> safis{1, 4, 128};
        const auto* const found = std::ranges::find(safis, safi);
        if ((afi != 1 && afi != 2) || found == safis.end()) {
            return std::nullopt;
        }
        return Family{.is_v6 = afi == 2, .kind = static_cast<Kind>(found - safis.begin())};
    }

    Families bit() const {
        return static_cast<Families>(1U << ((2 * static_cast<u8>(kind)) + (is_v6 ? 1 : 0)));
    }
};

}  // namespace weir::routes
