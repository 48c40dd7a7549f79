#pragma once

#include <sys/types.h>

#include "config/config.hpp"
#include "core/descriptor.hpp"

namespace weir::app::control {

/// The listening control socket, and its file. Make it before root is given up.
class Listener : Pinned {
public:
    /// Throws `Failure` if the configuration names a socket that cannot be had. Otherwise a live
    /// run takes a default place if there is one, and a replay takes none.
    explicit Listener(const config::Config& config);
    /// That of another process. Its file stays that one's until `set_owner`.
    Listener(Descriptor socket, std::filesystem::path path);
    ~Listener();

    /// Whether this process is to remove the file.
    void set_owner(bool is_owner) { is_owner_ = is_owner; }
    const std::filesystem::path& path() const { return path_; }

    /// Closed if there is no socket.
    const Descriptor& socket() const { return socket_; }

private:
    void take_default_place();
    /// False if another process listens there. Throws `Failure`.
    bool claim(const std::filesystem::path& path);

    std::optional<gid_t> group_;
    Descriptor socket_;
    std::filesystem::path path_;
    ino_t inode_ = 0;
    bool is_owner_ = true;
};

}  // namespace weir::app::control
