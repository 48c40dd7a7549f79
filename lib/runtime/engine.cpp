#include "runtime/engine.hpp"

namespace weir::runtime {

void Engine::run() {
    cores_.run([this](u32 index) {
        try {
            work(index);
        } catch (...) {
            if (!signals_.abort.exchange(true)) {
                failure_ = std::current_exception();
            }
        }
    });
    if (failure_) {
        shared_.is_stopping = true;
        std::rethrow_exception(failure_);
    }
}

/// A worker builds all its state on its own core, so that the memory is on its NUMA node.
void Engine::work(u32 index) {
    Wiring wiring;
    wiring.sinks.resize(shared_.blueprint.config.outputs.size());
    for (const auto& driver : drivers_) {
        driver->connect(index, wiring);
    }
    const auto worker = std::make_unique<Worker>(shared_, signals_, index, std::move(wiring));
    ++ready_;
    worker->run();
}

void Engine::sample() {
    const std::scoped_lock lock(sampling_);
    for (const auto& driver : std::span(drivers_).first(is_closing_ ? 0 : drivers_.size())) {
        driver->sample();
    }
}

bool Engine::close() {
    sample();
    {
        const std::scoped_lock lock(sampling_);
        is_closing_ = true;
    }
    const auto dropped = [this] {
        u64 total = 0;
        for (const config::Output& output : shared_.blueprint.config.outputs) {
            total += output.is_fed_by_kafka
                         ? shared_.counters.total({"outputs", output.name}, "dropped_records")
                         : 0;
        }
        return total;
    };
    const u64 dropped_before = dropped();
    std::ranges::for_each(drivers_, &Driver::begin_closing);
    bool sound = true;
    for (const auto& driver : drivers_) {
        sound &= driver->close();
    }
    const bool all_has_left = dropped() == dropped_before;
    for (const auto& driver : drivers_) {
        driver->after_closing(all_has_left);
    }
    return sound;
}

}  // namespace weir::runtime
