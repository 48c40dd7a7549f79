// Giving up root, as the setting `user` asks. Without that setting, nothing here has any effect.
#pragma once

#include <filesystem>
#include <optional>

#include "config/config.hpp"

namespace weir::app {

/// From its construction on, this thread and those that it starts open files as the user, yet keep
/// root's rights over the network until `drop`. So all that start-up makes on disk is the user's,
/// and root never has to hand over files in a directory that the user controls.
class Privileges : Pinned {
public:
    /// Call it before any thread starts. Throws `Failure` if the user could not go on writing the
    /// configuration's files.
    Privileges(const config::Config& config, const std::filesystem::path& config_file);

    /// Runs `open` wholly as root, for devices and hugepages.
    template <class Open>
    auto as_root(const Open& open) const {
        act_as_root();
        auto opened = open();
        act_as_user();
        return opened;
    }

    /// For all threads, and for good. Throws `Failure`.
    void drop();

private:
    void act_as_root() const;
    void act_as_user() const;

    std::optional<config::Account> account_;  // while there is root to drop
};

}  // namespace weir::app
