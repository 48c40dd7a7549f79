#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/counters.hpp"
#include "drivers/socket/channel.hpp"
#include "drivers/socket/resolver.hpp"

namespace weir::drivers::socket {

/// Makes an output's connections, a step at a time: it resolves the name, tries each address, and
/// shakes hands. It begins anew every `reconnect`.
class Dialer {
public:
    /// Throws `Failure` or `ConfigError`.
    Dialer(const config::Output& output, runtime::IoPool& pool, CounterGroup& counters);

    /// Returns a channel that is ready for messages, if one has just become so.
    std::optional<Channel> advance();

    bool is_dialing() const { return phase_ != Phase::idle; }

    u64 failures() const { return failures_.value(); }

    runtime::IoWait awaited(Millis now) const;

    /// The next attempt need not wait.
    void hurry() { next_attempt_ = 0; }

private:
    enum class Phase : u8 { idle, resolving, connecting, shaking_hands, awaiting_verdict };

    void connect_next();
    void go_on_connecting();
    bool is_accepted();
    void give_up_address(const std::string& cause);

    const config::Output& output_;
    runtime::IoPool& pool_;
    std::optional<TlsContext> tls_;
    Counter& failures_;
    Phase phase_ = Phase::idle;
    Millis next_attempt_ = 0;
    Millis deadline_ = 0;
    std::future<Resolution> resolving_;
    std::vector<net::Endpoint> untried_;  // the next one last
    Descriptor connecting_;
    std::optional<Channel> channel_;
    std::string cause_;
    std::string logged_cause_;
};

}  // namespace weir::drivers::socket
