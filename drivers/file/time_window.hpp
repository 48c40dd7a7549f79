#pragma once

#include <filesystem>
#include <optional>

#include "core/time.hpp"

namespace weir::drivers::file {

struct TimeSpan {
    Millis earliest = 0;
    Millis latest = never;

    bool touches(Millis from, Millis to) const { return earliest < to && latest >= from; }
};

/// The File Time Window (RFC 5655 section 8.1.2) that ends an archive of Weir's.
struct TimeWindow {
    TimeSpan flows;
    Millis export_time = 0;

    /// Nothing if the file has none, or cannot be read.
    static std::optional<TimeWindow> read(const std::filesystem::path& path);
};

}  // namespace weir::drivers::file
