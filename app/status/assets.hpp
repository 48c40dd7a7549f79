// The files of page/, which embed.py builds into the binary.
#pragma once

#include <string_view>

namespace weir::app::status {

struct Asset {
    std::string_view path;  // "/index.html"
    const char* type;
    std::string_view content;
};

/// Null if there is none.
const Asset* find_asset(std::string_view path);

}  // namespace weir::app::status
