#pragma once

#include <filesystem>

#include "app/control/protocol.hpp"
#include "core/descriptor.hpp"
#include "core/time.hpp"

namespace weir::app::control {

/// One request to a running Weir, as `weir ctl` makes it. Every method throws `Failure`.
class Client {
public:
    Client(const std::filesystem::path& socket, const Request& request);

    /// Waits for the next frame of the reply.
    Frame next(Millis patience);

    /// Makes SIGINT, SIGTERM and a closed stdout ask for the end of an endless reply. A second
    /// signal ends the process.
    void end_on_interrupt();

private:
    void await(short events, Millis patience);
    void ask_for_end();

    std::filesystem::path path_;
    Descriptor socket_;
    Descriptor interrupts_;
    std::string received_;
};

/// The socket of the instance that runs this configuration, or with none, of the first instance
/// in the default places. Throws `Failure` or `ConfigError`.
std::filesystem::path find_socket(const std::filesystem::path& config);

}  // namespace weir::app::control
