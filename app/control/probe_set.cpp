#include "app/control/probe_set.hpp"

namespace weir::app::control {
namespace {

/// A stage's context must name a next consumer, though a probe passes nothing on.
struct DeadEnd final : record::Consumer {
    void push(const record::Batch& /*batch*/) override {}
};

}  // namespace

ProbeSet::ProbeSet(runtime::Engine& engine, u64 rate)
    : engine_(engine), attached_(engine.shared().workers) {
    while (catches_.size() < attached_.size()) {
        catches_.push_back(std::make_shared<Catch>(rate));
    }
}

/// One probe in each turn of a worker, so that many inputs do not hold up reception.
void ProbeSet::attach(const std::vector<std::string>& places,
                      const std::optional<process::filter::Filter>& filter) {
    CounterGroup unused({});
    DeadEnd nowhere;
    const bool is_running = engine_.visit([&](runtime::Worker& worker) {
        std::vector<const Probe*>& probes = attached_[worker.index()];
        const std::string& place = places[probes.size()];
        auto probe = std::make_unique<Probe>(filter, catches_[worker.index()],
                                             worker.stage_context(unused, nowhere));
        probes.push_back(probe.get());
        worker.attach_tap(place, std::move(probe));
        return probes.size() == places.size();
    });
    if (!is_running) {
        throw Failure("Weir is stopping");
    }
}

/// A worker that has ended has destroyed its probes by itself.
void ProbeSet::detach() noexcept {
    engine_.visit([&](runtime::Worker& worker) {
        std::vector<const Probe*>& probes = attached_[worker.index()];
        if (!probes.empty()) {
            worker.detach_tap(probes.back());
            probes.pop_back();
        }
        return probes.empty();
    });
}

}  // namespace weir::app::control
