#include "drivers/routes/route_sources.hpp"

#include <fmt/format.h>

#include "core/files.hpp"
#include "drivers/routes/mrt_file.hpp"

namespace weir::drivers {

std::function<void()> RouteSources::prepare(const std::vector<routes::Settings>& all) {
    std::vector<Plan> plans;
    for (const routes::Settings& settings : all) {
        Plan& plan = plans.emplace_back(Plan{.settings = settings});
        if (settings.station) {
            plan.socket = BmpStation::bind(*settings.station, sockets_);
            continue;
        }
        plan.dump_version = fmt::format("{} {} {}", version_of_file(settings.dump),
                                        settings.max_routes, settings.max_memory);
        const auto running = sources_.find(settings.name);
        if (running != sources_.end() && running->second.dump_version == plan.dump_version) {
            continue;
        }
        routes::Rib& rib = ribs_.of(settings.name);
        plan.dump = read_mrt(settings, rib);
        if (running == sources_.end()) {
            // No step reads it yet, and the new ones must find it filled.
            const auto lock = rib.visit();
            rib.replace_all(plan.dump);
            sources_[settings.name].dump_version = plan.dump_version;
        }
    }
    return [this, plans = std::move(plans)] { apply(plans); };
}

void RouteSources::apply(const std::vector<Plan>& plans) {
    for (auto next = sources_.begin(); next != sources_.end();) {
        auto& [name, source] = *next;
        const auto plan =
            std::ranges::find(plans, name, [](const Plan& each) { return each.settings.name; });
        if (plan != plans.end() && plan->socket == source.socket) {
            ++next;
            continue;
        }
        source.station.reset();
        routes::Rib& rib = ribs_.of(name);
        const auto lock = rib.visit();
        rib.replace_all(nullptr);
        next = sources_.erase(next);
    }
    for (const Plan& plan : plans) {
        routes::Rib& rib = ribs_.of(plan.settings.name);
        Source& source = sources_[plan.settings.name];
        const auto lock = rib.visit();
        rib.configure(plan.settings);
        if (std::exchange(source.dump_version, plan.dump_version) != plan.dump_version) {
            rib.replace_all(plan.dump);
        }
        if (plan.socket && !source.station) {
            source.socket = plan.socket;
            source.station = std::make_unique<BmpStation>(rib, plan.socket);
        }
        rib.common.memory.drain();
    }
}

void RouteSources::stop() {
    for (auto& [name, source] : sources_) {
        source.station.reset();
    }
}

}  // namespace weir::drivers
