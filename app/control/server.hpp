#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <list>
#include <thread>

#include "app/control/caller.hpp"
#include "app/control/listener.hpp"

namespace weir::app::control {

/// Serves the control socket. One thread gathers the requests, so a client that is slow to ask
/// costs only a descriptor; each is then answered on a thread of its own.
class Server : Pinned {
public:
    /// Sends results and notes. Throws `ConfigError` or `BadValue` for a wrong request, and
    /// anything else for a failure.
    using Answer = std::function<void(const Request&, Caller&)>;

    Server(const Listener& listener, Answer answer);
    /// Waits for the answers that have begun, but not for their clients.
    ~Server();

private:
    struct Arrival {
        Descriptor socket;
        Millis deadline = 0;
        std::string received;
    };

    struct Answering {
        std::thread thread;
        std::atomic<bool> is_done = false;
    };

    void serve();
    void admit();
    void hear(Arrival& arrival);
    void begin_answer(Descriptor socket, std::string request);
    void answer(std::string_view request, Caller& caller) const;
    void turn_away(Descriptor socket, std::string cause) const;

    const Descriptor& listening_;
    Answer answer_;
    Descriptor stopping_;
    std::deque<Arrival> arrivals_;  // the oldest first
    std::list<Answering> answering_;
    std::thread thread_;
};

}  // namespace weir::app::control
