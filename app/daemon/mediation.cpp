#include "app/daemon/mediation.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include "app/control/answers.hpp"
#include "app/daemon/control_thread.hpp"
#include "app/daemon/leftovers.hpp"
#include "app/daemon/loss_logger.hpp"
#include "app/daemon/service.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/dpdk_driver.hpp"
#include "drivers/dpdk/telemetry.hpp"
#include "drivers/file/file_driver.hpp"
#include "drivers/kafka/kafka_driver.hpp"
#include "drivers/socket/socket_driver.hpp"
#include "runtime/state/session_handover.hpp"

namespace weir::app {

namespace item = takeover::item;

Mediation::Mediation(const Host& host, std::shared_ptr<const runtime::CompiledConfig> compiled,
                     std::optional<takeover::Items> state)
    : host_(host), engine_(std::move(compiled), host.counters, host.cores) {
    runtime::ProcessContext& shared = engine_.shared();
    const config::Config& config = shared.config;
    if (state || config.state_dir) {
        shared.collecting.saved.emplace(shared.collecting.domains);
    }
    if (state) {
        predecessor_stopped_ = parse_unsigned(takeover::content_of(*state, item::stopped_at));
        shared.is_standby = state->contains(item::standby);
        if (shared.is_standby && !config.can_stand_by()) {
            throw Failure("a Weir with a Kafka input cannot take over from a standby");
        }
        shared.inherited.put(std::move(*state));
        inherit_sessions(shared);
    }
    if (config.state_dir) {
        state_.emplace(*config.state_dir, *shared.collecting.saved, shared.stated_rates,
                       host.counters.group({"state"}));
    }
    if (config.http) {
        http_socket_ = status::HttpService::bind(*config.http, host.sockets);
    }
    if (!state) {
        serve_http(config.http, http_socket_);  // it tells that Weir is starting
    }
    start_routes_ = routes_.prepare(config.routes);
    open_drivers();
    engine_.restore_state();
}

/// Files last, so that no other failure to start costs an existing output.
void Mediation::open_drivers() {
    runtime::ProcessContext& shared = engine_.shared();
    engine_.add(host_.privileges.as_root([&] { return drivers::dpdk::make_driver(shared); }));
    engine_.add(drivers::socket::make_driver(shared, host_.sockets));
    engine_.add(drivers::kafka::make_driver(shared));
    engine_.add(drivers::file::make_driver(shared));
}

void Mediation::serve_http(const std::optional<config::Http>& settings,
                           drivers::socket::SharedSocket socket) {
    site_.reset();
    http_socket_ = std::move(socket);
    if (settings) {
        site_.emplace(*settings, http_socket_, engine_);
    }
}

bool Mediation::run() {
    constexpr Millis period = 100;
    runtime::ProcessContext& shared = engine_.shared();
    if (!site_) {
        serve_http(shared.config.http, http_socket_);
    }
    std::exchange(start_routes_, nullptr)();
    const drivers::dpdk::Telemetry telemetry([&] {
        engine_.sample();
        return shared.counters.totals();
    });
    LossLogger watch(engine_);
    Role role(engine_, lease_->group({"role"}));
    std::optional<Leftovers> leftovers;
    if (shared.is_replay) {
        service::ready("Replaying");
    } else {
        leftovers.emplace(engine_, lease_->group({"leftovers"}));
    }
    bool is_whole = false;
    {
        Reloader reloader(
            engine_, lease_->group({"reloads"}), host_.config_file, {},
            [&](const auto& running, const auto& next) { return prepare(running, next, role); });
        {
            bool is_announced = shared.is_replay;
            const control::Answers answers(host_.listener, engine_, reloader, role, succession_,
                                           host_.config_file);
            const ControlThread control_thread(
                engine_, period,
                [&] {
                    if (!std::exchange(is_announced, true)) {
                        announce();
                    }
                    if (shared.is_stopping && !shared.has_successor) {
                        service::stopping();
                    }
                    watch.tick();
                    shared.saved_totals.keep_house(wall_millis());
                    if (state_) {
                        state_->save_if_due();
                    }
                    if (leftovers && !shared.is_stopping) {
                        leftovers->tick();
                    }
                },
                &reloader);
            engine_.run();
            if (!shared.has_successor) {
                service::stopping();
            }
            is_whole = engine_.close();  // a signal must still be able to cut this short
        }
        reloader.await_outcome();
    }
    watch.log_notices();
    is_whole &= !state_ || state_->save();
    watch.log_oddities(shared.counters.totals());
    site_.reset();
    routes_.stop();
    state_.reset();
    if (shared.has_successor) {
        bequeath_sessions(shared);
    }
    return is_whole;
}

void Mediation::announce() {
    const u32 workers = host_.cores.count();
    std::string news = fmt::format("ready, with {} worker{}", workers, workers == 1 ? "" : "s");
    if (predecessor_stopped_) {
        const Millis now = steady_millis();
        const Millis pause = now - std::min(now, *predecessor_stopped_);
        lease_->group({"takeover"})
            .gauge("pause_milliseconds",
                   "How long processing paused while this process took over from the old one; DPDK "
                   "ports received nothing meanwhile")
            .set(pause);
        news += fmt::format(", {} ms after the takeover began", pause);
    }
    log::always(log::Level::info, news + (engine_.shared().is_standby ? ", on standby" : ""));
    service::ready("Running");
}

/// A role that `weir ctl` has given stays, unless the setting itself has changed.
std::function<void()> Mediation::prepare(const config::Config& running, const config::Config& next,
                                         Role& role) {
    if (engine_.shared().is_standby && !next.can_stand_by()) {
        throw Failure("a Weir on standby cannot have a Kafka input; run 'weir ctl activate' first");
    }
    return [this, &role, change_routes = routes_.prepare(next.routes), level = next.log_level,
            http = next.http, changes_http = next.http != running.http,
            new_role = next.role != running.role ? next.role : std::nullopt,
            socket = next.http ? status::HttpService::bind(*next.http, host_.sockets) : nullptr] {
        log::set_level(level);
        change_routes();
        if (changes_http) {
            serve_http(http, socket);
        }
        if (new_role) {
            role.set(*new_role, "the configuration");
        }
    };
}

takeover::Items Mediation::offer() {
    const config::Config& config = engine_.shared().config;
    takeover::Items items = host_.sockets.all();
    const auto add = [&](const char* name, std::string content) -> runtime::Handover::Item& {
        return items.emplace(name, runtime::Handover::Item{.content = std::move(content)})->second;
    };
    add(item::control_socket, host_.listener.path()).descriptor =
        std::make_shared<Descriptor>(fcntl(host_.listener.socket().get(), F_DUPFD_CLOEXEC, 0));
    add(item::process, std::to_string(getpid()));
    if (config.state_dir) {
        add(item::state_dir, absolute(*config.state_dir));
    }
    if (!config.ports.empty()) {
        add(item::ports, "");
    }
    return items;
}

takeover::Items Mediation::relieve(runtime::Engine& engine) {
    runtime::Handover& bequest = engine_.shared().bequest;
    engine_.for_each_channel(&runtime::InputChannel::stop_reading);
    engine.for_each_channel(&runtime::InputChannel::read_ahead);
    engine_.for_each_channel([&](runtime::InputChannel& channel) { channel.bequeath(bequest); });
    return bequest.take_all();
}

}  // namespace weir::app
