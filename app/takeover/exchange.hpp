// A takeover is a request on the control socket, after which the two processes take turns. Each
// turn is some items, and then `done` or a failure:
//
//   old: its listening sockets, and what the new one must know of it
//   new: its inputs and its steps with intervals, once it has checked all that it can
//   old: stops, and gives its sessions, intervals and sequence numbers
//   new: nothing, once its outputs are open and its state is restored
//   old: nothing, once it has stopped reading its sockets into memory
//   old: what it has read, and its connections
//   new: nothing
//   old: nothing; from here on it cannot resume
#pragma once

#include <deque>

#include "app/control/protocol.hpp"
#include "core/time.hpp"
#include "runtime/handover.hpp"

namespace weir::app::takeover {

using Items = runtime::Handover::Items;

/// The names of the items that are not the engine's.
namespace item {
inline constexpr const char* control_socket = "control socket";  // with its path
inline constexpr const char* process = "process";                // its id
inline constexpr const char* state_dir = "state_dir";
inline constexpr const char* ports = "ports";  // there if the process has any
inline constexpr const char* part = "part";
inline constexpr const char* standby = "standby";        // there if it is one
inline constexpr const char* stopped_at = "stopped at";  // in milliseconds on the steady clock
}  // namespace item

/// The content of the first item with this name, or else nothing.
std::string content_of(const Items& items, const std::string& name);

/// One end of the connection. Every method but `refuse` throws `Failure`.
class Exchange {
public:
    explicit Exchange(Descriptor socket) : socket_(std::move(socket)) {}

    const Descriptor& socket() const { return socket_; }

    void send(const control::Frame& frame, const Descriptor* attached = nullptr);
    void send_turn(const Items& items = {});
    void refuse(std::string cause);

    /// Gives up when nothing at all has come for this long.
    Items receive_turn(Millis patience);

private:
    control::Frame next_frame(Millis patience);
    void await(short events, Millis patience) const;

    Descriptor socket_;
    std::string received_;
    std::deque<Descriptor> attached_;
};

}  // namespace weir::app::takeover
