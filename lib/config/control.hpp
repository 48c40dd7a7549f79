#pragma once

#include <filesystem>
#include <optional>

#include "core/setting.hpp"

namespace weir::config {

/// The socket that `weir ctl` talks to.
struct Control {
    std::filesystem::path socket;  // empty for the default place
    std::optional<u32> group;      // whose members may use it too

    bool operator==(const Control&) const = default;
};

/// From the top level of a configuration. Throws `ConfigError`.
Control parse_control(const Setting& root);

}  // namespace weir::config
