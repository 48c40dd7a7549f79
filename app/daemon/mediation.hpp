#pragma once

#include <memory>
#include <optional>

#include "app/control/listener.hpp"
#include "app/daemon/privileges.hpp"
#include "app/status/http_service.hpp"
#include "app/takeover/succession.hpp"
#include "drivers/routes/route_sources.hpp"
#include "runtime/state/state_file.hpp"

namespace weir::app {

class Role;

/// What lasts as long as the process does.
struct Host {
    std::filesystem::path config_file;
    takeover::Succession::Command command;
    control::Listener& listener;
    Privileges& privileges;
    drivers::socket::ListeningSockets& sockets;
    CounterRegistry& counters;
    runtime::Cores& cores;
};

/// An engine from its start to its stop, with all that serves it. A process has a second one only
/// when it runs on after a failed takeover, and then the first is that one's predecessor.
class Mediation final : public takeover::Predecessor {
public:
    /// Opens everything, with the state of a predecessor if it has one. Throws `Failure`.
    Mediation(const Host& host, std::shared_ptr<const runtime::CompiledConfig> compiled,
              std::optional<takeover::Items> state);

    runtime::Engine& engine() { return engine_; }

    /// Until the inputs end, a signal comes or a successor asks. False if data could not be read or
    /// written.
    bool run();

    /// After that, for a successor. False if that has failed.
    bool hand_over() { return succession_.complete(); }

    takeover::Items stop() override { return engine_.shared().bequest.take_all(); }
    takeover::Items relieve(runtime::Engine& engine) override;

private:
    void open_drivers();
    takeover::Items offer();
    std::function<void()> prepare(const config::Config& running, const config::Config& next,
                                  Role& role);
    void serve_http(const std::optional<config::Http>& settings,
                    drivers::socket::SharedSocket socket);
    void announce();

    const Host& host_;
    runtime::Engine engine_;
    std::optional<runtime::StateFile> state_;
    drivers::socket::SharedSocket http_socket_;
    std::optional<status::HttpService> site_;
    drivers::RouteSources routes_{engine_.shared().ribs, host_.sockets};
    std::function<void()> start_routes_;
    std::optional<Millis> predecessor_stopped_;
    CounterLease lease_ = host_.counters.lease();
    takeover::Succession succession_{engine_, [this] { return offer(); }, host_.command};
};

}  // namespace weir::app
