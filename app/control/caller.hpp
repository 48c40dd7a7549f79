#pragma once

#include <sys/socket.h>

#include <string>

#include "app/control/protocol.hpp"
#include "core/descriptor.hpp"
#include "core/time.hpp"

namespace weir::app::control {

/// A client whose request has come, for the thread that answers it.
class Caller {
public:
    /// `stopping` becomes readable when the server ends, which cuts every wait short.
    Caller(Descriptor socket, const Descriptor& stopping);

    /// Its user and process, as the kernel vouches for them.
    const ucred& peer() const { return peer_; }
    /// Whether it is root or Weir's own user, and so can read whatever Weir can.
    bool has_our_rights() const;

    /// Gives the client up, and sends no more, once it has taken nothing for 10 seconds.
    void send(Frame::Kind kind, std::string text = {});

    /// Waits this long at most for the client to leave, or to ask for the end of the reply.
    bool leaves_within(Millis duration) const;
    bool speaks_within(Millis duration) const;
    bool is_server_stopping() const;

    const Descriptor& socket() const { return socket_; }
    /// For a reply that outlasts the server, which then adds nothing to it.
    Descriptor release() { return std::exchange(socket_, Descriptor()); }

private:
    /// Whether the socket has one of `events`, or an error, in time and before the server ends.
    bool await(short events, Millis duration) const;

    Descriptor socket_;
    const Descriptor* stopping_;
    ucred peer_{.pid = 0, .uid = ~uid_t{0}, .gid = ~gid_t{0}};
};

}  // namespace weir::app::control
