#include "runtime/worker.hpp"

#include <algorithm>

namespace weir::runtime {

Worker::Worker(Shared& shared, Signals& signals, u32 index, Wiring wiring)
    : shared_(shared),
      signals_(signals),
      index_(index),
      replay_(shared.blueprint.config.is_replay()),
      wiring_(std::move(wiring)),
      pacer_(shared, wiring_.sinks),
      graph_(shared, index, now_, wiring_.sinks),
      checkpoints_(shared.checkpoints, index) {
    for (const config::Output& output : shared.blueprint.config.outputs) {
        if (replay_ && shared.workers > 1 && output.archive.period != 0) {
            archive_periods_.insert(output.archive.period);
        }
    }
}

template <class Done>
void Worker::run_until(const Done& done) {
    while (!done() && !signals_.abort.load(std::memory_order_relaxed)) {
        if (turn() == Load::idle) {
            backoff_.wait();
        } else {
            backoff_.reset();
        }
    }
}

void Worker::run() {
    const auto inputs_ended = [&] {
        return std::ranges::all_of(wiring_.receivers, &Receiver::has_ended);
    };
    run_until(
        [&] { return shared_.is_stopping.load(std::memory_order_relaxed) || inputs_ended(); });
    std::ranges::for_each(wiring_.receivers, &Receiver::stop);
    run_until(inputs_ended);
    inputs_ended_ = true;
    do_all_that_is_due();
    graph_.finish_inputs(shared_);

    // One stage after another, as each may feed the next.
    for (process::Stage* stage : graph_.holders()) {
        meet_others();
        stage->finish();
        do_all_that_is_due();
    }

    // The home worker goes last, so that its statistics cover the others.
    if (index_ != process::home_worker) {
        graph_.finish_outputs();
    }
    meet_others();
    graph_.finish_outputs();
    run_until([&] { return pacer_.is_empty(); });
    std::ranges::for_each(wiring_.transmitters, &Transmitter::stop);
    while (!std::ranges::all_of(wiring_.transmitters, &Transmitter::has_ended) &&
           !signals_.abort.load(std::memory_order_relaxed)) {
        std::ranges::for_each(wiring_.transmitters, &Transmitter::poll);
        backoff_.wait();
    }
}

void Worker::do_all_that_is_due() {
    stages_due_ = true;
    run_until([&] { return !stages_due_; });
}

void Worker::meet_others() {
    signals_.shutdown.arrive(index_);
    run_until([&] { return signals_.shutdown.all_arrived(index_); });
}

Load Worker::turn() {
    if (!replay_) {
        read_clock();
    }
    // A collector that is away holds up only the inputs that can wait for long, and in a replay
    // everything.
    const bool is_full =
        shared_.files_must_wait() && !shared_.is_stopping.load(std::memory_order_relaxed);
    const bool is_blocked = std::ranges::any_of(wiring_.transmitters, &Transmitter::is_congested);
    const bool congested = is_blocked || (replay_ && is_full);
    Load load = pacer_.is_empty() || is_blocked ? Load::idle : pacer_.poll();
    for (const auto& receiver : wiring_.receivers) {
        if (!backed_up_ && !(receiver->can_wait() && (congested || (receiver->can_wait_long() &&
                                                                    (is_full || stages_due_))))) {
            load = std::max(load, receiver->poll(*this));
        }
    }
    // Reception comes first, but never starves the rest. A replay looks after every burst, so that
    // its result does not depend on how fast it runs.
    constexpr u64 bursts_per_slice = 8;
    if (replay_ || (stages_due_ && (load != Load::full || ++turns_ % bursts_per_slice == 0))) {
        load = std::max(load, poll_stages(!congested));
    }
    // After a leap of a replay's clock, what was due meanwhile comes before the end of its session.
    if (clock_moved_ && !stages_due_) {
        clock_moved_ = false;
        graph_.expire_sessions();
    }
    for (const auto& transmitter : wiring_.transmitters) {
        load = std::max(load, transmitter->poll());
    }
    return load;
}

void Worker::read_clock() {
    const u64 nanoseconds = steady_nanoseconds();
    arrival_ = std::max(arrival_, nanoseconds);
    if (const Millis steady = nanoseconds / 1'000'000; steady != now_.steady) {
        now_ = {.wall = wall_millis(), .steady = steady};
        graph_.expire_sessions();
        graph_.keep_house();
        advance_checkpoint();
        stages_due_ = true;
    }
}

/// After the steps come the open messages, the pacer, the transmitters and the writers.
void Worker::advance_checkpoint() {
    const std::span<process::Stage* const> holders = graph_.holders();
    checkpoints_.advance(holders.size() + 4, [&](std::size_t place, Millis time) {
        if (place < holders.size()) {
            return !holders[place]->holds_from_before(time);
        }
        switch (place - holders.size()) {
        case 0:
            graph_.flush_outputs();
            return true;
        case 1:
            return !pacer_.holds_from_before(time);
        case 2:
            return std::ranges::none_of(
                wiring_.transmitters, [time](auto& each) { return each->holds_from_before(time); });
        default:
            return !shared_.holds_kafka_records_from_before(time);
        }
    });
}

bool Worker::settle(Millis next_time) {
    graph_.drain_switches();
    // An archive takes the workers' messages as they come, so none may lag behind a rotation.
    const auto rotates = [&](Millis period) { return now_.wall / period < next_time / period; };
    if (!std::ranges::any_of(archive_periods_, rotates)) {
        return true;
    }
    graph_.flush_outputs();
    return std::ranges::none_of(wiring_.transmitters,
                                [](auto& each) { return each->holds_from_before(never); });
}

void Worker::advance_to(Millis time) {
    if (replay_ && time > now_.steady) {
        now_ = {.wall = time, .steady = time};
        clock_moved_ = true;
        graph_.keep_house();
    }
}

Load Worker::poll_stages(bool may_emit) {
    stages_due_ = graph_.release_held(inputs_ended_ ? never : now_.steady, may_emit);
    backed_up_ = false;
    for (process::Stage* stage : graph_.holders()) {
        stages_due_ |= stage->poll(may_emit);
        backed_up_ |= stage->is_backed_up();
    }
    return stages_due_ && may_emit ? Load::light : Load::idle;
}

}  // namespace weir::runtime
