#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "core/descriptor.hpp"
#include "core/time.hpp"

namespace weir::app::takeover {

/// Stays with one process, even when its id goes to another. One in a namespace that cannot be seen
/// from here has the id 0, and counts as ended.
class OtherProcess {
public:
    explicit OtherProcess(pid_t id);

    /// The one at the other end of a Unix socket.
    static pid_t peer_of(const Descriptor& socket);

    /// Starts a child with this one's standard streams. Throws `Failure`.
    static OtherProcess start(const std::string& program, std::vector<std::string> arguments);

    pid_t id() const { return id_; }
    bool ends_within(Millis duration) const;
    void kill() const;

private:
    pid_t id_;
    Descriptor handle_;
};

}  // namespace weir::app::takeover
