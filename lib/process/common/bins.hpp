#pragma once

#include <algorithm>
#include <span>
#include <string_view>
#include <vector>

#include "core/setting.hpp"

namespace weir::process {

/// Maps a number to the lower edge of its bin.
class Bins {
public:
    /// One number is the width of all bins, and several are their lower edges. Throws `BadValue`.
    Bins(std::span<const std::string_view> numbers, u64 largest);

    /// From a number or a list of them. Throws `ConfigError`.
    static Bins parse(const Setting& setting, u64 largest);

    bool has_one_width() const { return width_ != 0; }

    u64 operator()(u64 number) const {
        return width_ != 0 ? number - (number % width_)
                           : *(std::ranges::upper_bound(edges_, number) - 1);
    }

private:
    u64 width_ = 0;
    std::vector<u64> edges_{0};
};

}  // namespace weir::process
