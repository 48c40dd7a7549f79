#include "runtime/engine.hpp"

#include <algorithm>
#include <optional>
#include <set>
#include <span>
#include <utility>

#include "core/log.hpp"
#include "runtime/reload/reload.hpp"

namespace weir::runtime {
namespace {

std::string part_for(const config::Input& input) {
    return "input " + input.name + ' ' + input.url;
}

}  // namespace

std::shared_ptr<PageThread> PageThread::get() {
    static std::weak_ptr<PageThread> latest;
    std::shared_ptr<PageThread> thread = latest.lock();
    if (!thread) {
        latest = thread = std::make_shared<PageThread>();
    }
    return thread;
}

Engine::Engine(std::shared_ptr<const CompiledConfig> compiled, CounterRegistry& counters,
               Cores& cores)
    : pages_(compiled->config.is_replay() ? nullptr : PageThread::get()),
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

void Engine::open_inputs(const Generation& generation, Driver& driver) {
    for (Input* input : generation.fresh_inputs) {
        if (!input->channel) {
            input->channel = driver.listen(*input);
        }
    }
}

void Engine::open_outputs(const Generation& generation, Driver& driver) {
    for (Output* output : generation.fresh) {
        if (!output->channel) {
            output->channel = driver.open(*output);
        }
    }
}

void Engine::add(std::unique_ptr<Driver> driver) {
    open_inputs(*generation_, *drivers_.emplace_back(std::move(driver)));
    open_outputs(*generation_, *drivers_.back());
}

std::shared_ptr<const Generation> Engine::generation() const {
    const std::scoped_lock lock(publishing_);
    return generation_;
}

void Engine::resume_sequences() {
    for (const std::shared_ptr<Output>& output : generation_->outputs) {
        for (const Handover::Item& item :
             shared_.inherited.take(output->name_in_handover("streams"))) {
            for (const auto& [stream, sequence] :
                 exporting::Sequences::decode(item.content).by_stream) {
                output->exporting.park_sequence(stream, sequence);
            }
        }
    }
}

std::vector<std::string> Engine::parts_of(const CompiledConfig& compiled) {
    std::vector<std::string> parts = SavedIntervals::steps_of(compiled);
    std::ranges::transform(compiled.config.inputs, std::back_inserter(parts), part_for);
    return parts;
}

bool Engine::hand_over(std::span<const std::string> parts) {
    const std::scoped_lock lock(changing_);
    if (shared_.is_stopping || !is_ready()) {
        return false;
    }
    SavedIntervals::prepare_handover(*generation_->compiled, parts);
    for (const std::shared_ptr<Input>& input : generation_->inputs) {
        if (input->channel && std::ranges::count(parts, part_for(input->config)) != 0) {
            input->channel->expect_successor();
        }
    }
    shared_.has_successor = true;
    stop();
    return true;
}

void Engine::restore_state() {
    if (!shared_.is_replay && !intervals_) {
        totals_.emplace(shared_);
        intervals_.emplace(shared_, *generation_->compiled, *totals_);
    }
}

void Engine::for_each_channel(const std::function<void(InputChannel&)>& visit) const {
    const std::shared_ptr<const Generation> running = generation();
    for (const std::shared_ptr<Input>& input : running->inputs) {
        if (input->channel) {
            visit(*input->channel);
        }
    }
}

void Engine::run() {
    restore_state();
    if (intervals_) {
        intervals_->watch(*generation_);
        SavedIntervals::go_on(*generation_->compiled);
    }
    generation_->start_inputs(shared_.inherited);
    resume_sequences();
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
        log::warning("a worker thread has failed; Weir will exit once the outputs have closed");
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
    for (const auto open : {open_inputs, open_outputs}) {
        std::ranges::for_each(drivers_, [&](const auto& driver) { open(*next, *driver); });
    }
    intervals_->attach(*next->compiled);
    reload.prepare();

    {
        const std::scoped_lock publish(publishing_);
        generation_ = next;
    }
    try {
        reload.perform(shared_.inherited);
    } catch (...) {
        fail();  // there is no way back
        throw;
    }
    intervals_->watch(*next);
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
    if (is_closing_) {
        return;
    }
    std::ranges::for_each(drivers_, &Driver::sample);
    for_each_channel(&InputChannel::sample);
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
    for_each_channel([&](InputChannel& channel) { channel.close(all_has_left); });
    std::ranges::for_each(drivers_, &Driver::close);
    if (intervals_) {
        intervals_->close();
        is_whole_ &= totals_->close();
    }
    for (const std::shared_ptr<Output>& output : generation_->outputs) {
        if (shared_.has_successor && output->config.transport == config::Transport::dpdk) {
            shared_.bequest.put(output->name_in_handover("streams"),
                                {.content = output->exporting.parked_sequences().encode()});
        }
    }
    return is_whole_;
}

}  // namespace weir::runtime
