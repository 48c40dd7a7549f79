#include "app/daemon/role.hpp"

#include <fmt/format.h>

#include "core/log.hpp"

namespace weir::app {

Role::Role(runtime::Engine& engine, CounterGroup& counters) : engine_(engine), counters_(counters) {
    standby_.set(engine.shared().is_standby ? 1 : 0);
}

void Role::set(config::Role role, const std::string& who) {
    const bool is_standby = role == config::Role::standby;
    const std::scoped_lock lock(mutex_);
    if (is_standby && !engine_.generation()->compiled->config.can_stand_by()) {
        throw Failure(
            "a Weir with a Kafka input cannot stand by, as it would take partitions and discard "
            "their records");
    }
    if (engine_.shared().is_standby.exchange(is_standby) != is_standby) {
        standby_.set(is_standby ? 1 : 0);
        ++changes_;
        log::always(log::Level::info,
                    fmt::format("now {}, asked by {}", is_standby ? "on standby" : "active", who));
    }
}

}  // namespace weir::app
