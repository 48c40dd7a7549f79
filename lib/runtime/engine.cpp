#include "runtime/engine.hpp"

#include <algorithm>
#include <optional>
#include <set>
#include <span>
#include <utility>

#include "core/log.hpp"
#include "runtime/reload/reload.hpp"

namespace weir::runtime {

Engine::Engine(std::shared_ptr<const CompiledConfig> compiled, CounterRegistry& counters,
               Cores& cores)
    : pages_(compiled->config.is_replay() ? nullptr : std::make_unique<PageThread>()),
      cores_(cores),
      shared_(*compiled, counters, cores.count()),
      signals_(cores.count()),
      generation_(std::make_shared<Generation>(shared_, std::move(compiled), nullptr)) {
    generation_->course.open();
}

Engine::~Engine() {
    stop();  // or a writer might wait for ever
    close_all(closing_);
    close_all(generation_->outputs);
}

void Engine::open_outputs(const Generation& generation, Driver& driver) {
    for (Output* output : generation.fresh) {
        if (!output->channel) {
            output->channel = driver.open(*output);
        }
    }
}

void Engine::add(std::unique_ptr<Driver> driver) {
    open_outputs(*generation_, *drivers_.emplace_back(std::move(driver)));
}

std::shared_ptr<const Generation> Engine::generation() const {
    const std::scoped_lock lock(publishing_);
    return generation_;
}

void Engine::run() {
    std::ranges::for_each(drivers_, &Driver::start);
    cores_.run([this](u32 index) {
        try {
            work(index);
        } catch (...) {
            fail();
        }
        signals_.calls.close(index);
    });
    if (signals_.abort) {
        stop();
        const std::scoped_lock lock(changing_, publishing_);
        std::rethrow_exception(failure_);
    }
}

/// Ends the workers at once, for the exception that is being handled.
void Engine::fail() {
    const std::scoped_lock lock(publishing_);
    if (!failure_) {
        failure_ = std::current_exception();
        // The cause is told in the end, which a stalled output can put off.
        log::warning("a worker has failed; ending once the outputs have closed");
    }
    signals_.abort = true;
}

/// A worker builds all its state on its own core, so that the memory is on its NUMA node.
void Engine::work(u32 index) {
    Wiring wiring;
    for (const auto& driver : drivers_) {
        driver->connect(index, wiring);
    }
    shared_.queued.connect(index, wiring);
    const auto worker =
        std::make_unique<Worker>(shared_, signals_, index, std::move(wiring), generation_);
    ++ready_;
    worker->run();
}

void Engine::reload(std::shared_ptr<const CompiledConfig> compiled) {
    const std::scoped_lock lock(changing_);
    std::optional<Signals::Reprieve> reprieve(std::in_place, signals_);
    if (!*reprieve || !is_ready() || shared_.is_stopping) {
        throw Failure(is_ready() ? "Weir is stopping" : "Weir is still starting");
    }
    const std::shared_ptr<Generation> running = generation_;
    const auto next = std::make_shared<Generation>(shared_, std::move(compiled), running.get());
    Reload reload(signals_.calls, *running, next);
    next->succeed(closing_);
    for (const auto& driver : drivers_) {
        open_outputs(*next, *driver);
    }
    reload.prepare();

    {
        const std::scoped_lock publish(publishing_);
        generation_ = next;
    }
    try {
        reload.perform();
    } catch (...) {
        fail();  // there is no way back
        throw;
    }
    reprieve.reset();
    std::ranges::move(reload.end_outputs(), std::back_inserter(closing_));
    std::erase_if(closing_, [this](const std::shared_ptr<Output>& output) {
        const bool has_ended = output->await_end(0);
        is_whole_ &= !has_ended || output->close();
        return has_ended;
    });
    std::ranges::transform(closing_, std::back_inserter(next->closing), &Output::shared_status);
    next->course.open();
}

void Engine::sample() {
    const std::scoped_lock lock(sampling_);
    for (const auto& driver : std::span(drivers_).first(is_closing_ ? 0 : drivers_.size())) {
        driver->sample();
    }
}

bool Engine::close() {
    const std::scoped_lock change(changing_);
    sample();
    {
        const std::scoped_lock lock(sampling_);
        is_closing_ = true;
    }
    std::set<std::string> fed_by_kafka;
    for (const config::Output& output : generation_->compiled->config.outputs) {
        if (output.is_fed_by_kafka) {
            fed_by_kafka.insert(output.name);
        }
    }
    for (const std::shared_ptr<Output>& output : closing_) {
        fed_by_kafka.insert(output->config.name);  // it may have been
    }
    const auto dropped = [&] {
        u64 total = 0;
        for (const std::string& name : fed_by_kafka) {
            total += shared_.counters.total({"outputs", name}, "dropped_records");
        }
        return total;
    };
    const u64 dropped_before = dropped();
    closing_.insert(closing_.end(), generation_->outputs.begin(), generation_->outputs.end());
    is_whole_ &= close_all(closing_);
    const bool all_has_left = dropped() == dropped_before;
    for (const auto& driver : drivers_) {
        is_whole_ &= driver->close(all_has_left);
    }
    return is_whole_;
}

}  // namespace weir::runtime
