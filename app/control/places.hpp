// Where control sockets are when the configuration does not say.
#pragma once

#include <filesystem>
#include <vector>

namespace weir::app::control {

struct Place {
    std::filesystem::path directory;
    bool is_private = false;  // or else only root can have made it

    /// Whether the directory exists, and no stranger can have put a socket there.
    bool is_trusted() const;

    /// "weir.sock", and then "weir-2.sock" and so on for further instances.
    std::vector<std::filesystem::path> sockets() const;
};

/// In the order in which this user's instances try them, and `weir ctl` looks in them.
std::vector<Place> default_places();

}  // namespace weir::app::control
