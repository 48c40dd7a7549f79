#include "runtime/worker/worker.hpp"

#include <algorithm>
#include <span>

namespace weir::runtime {

Worker::Worker(ProcessContext& shared, Signals& signals, u32 index, Wiring wiring,
               const std::shared_ptr<Generation>& generation)
    : shared_(shared),
      signals_(signals),
      replay_(shared.is_replay),
      busy_(replay_
                ? shared.counters.group({}).unnamed()
                : shared.counters.group({"lcores", std::to_string(index)})
                      .counter("busy_nanoseconds",
                               "Time that the worker spent processing, not counting idle polling")),
      wiring_(std::move(wiring)),
      place_(shared, index, *generation->compiled->elements),
      graphs_(place_, generation),
      checkpoints_(std::in_place, shared.checkpoints, generation->course, index) {
    attach_inputs();
    for (const config::Output& output : shared.config.outputs) {
        if (replay_ && shared.workers > 1 && output.archive.period != 0) {
            archive_periods_.insert(output.archive.period);
        }
    }
}

template <class Done>
void Worker::run_until(const Done& done) {
    while (!done() && !signals_.abort.load(std::memory_order_relaxed)) {
        const Load load = turn();
        was_busy_ = load > Load::waiting;
        if (load != Load::idle) {
            backoff_.reset();
        } else if (has_only_queues_ && !stages_due_ && !inputs_ended_) {
            backoff_.wait_for_queues();
        } else {
            backoff_.wait();
        }
    }
}

void Worker::run() {
    const auto inputs_ended = [&] {
        return std::ranges::all_of(wiring_.receivers, &Receiver::has_ended);
    };
    run_until([&] {
        return (shared_.is_stopping.load(std::memory_order_relaxed) || inputs_ended()) &&
               signals_.begin_to_end();
    });
    std::ranges::for_each(wiring_.receivers, &Receiver::stop);
    run_until(inputs_ended);
    if (signals_.abort) {
        return;
    }
    inputs_ended_ = true;
    do_all_that_is_due();
    finish_inputs();

    // One stage after another, as each may feed the next.
    Holders& holders = graphs_.current().holders();
    for (std::size_t stage = 0; stage < holders.all().size(); ++stage) {
        meet_others();
        holders.all()[stage].stage->expect_restart();
        holders.finish(stage);
        do_all_that_is_due();
    }

    // The home worker goes last, so that its statistics cover the others.
    if (index() != process::home_worker) {
        finish_outputs();
    }
    meet_others();
    finish_outputs();
    if (shared_.has_successor) {
        graphs_.current().park_sequences();
    }
    if (!replay_ && (shared_.has_successor || shared_.saved_totals.has_journal)) {
        place_.followed_flows->leave();
    }

    signals_.calls.close(index());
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
    signals_.shutdown.arrive(index());
    run_until([&] { return signals_.shutdown.all_arrived(index()); });
}

void Worker::finish_outputs() {
    place_.flushes.run(never);
    graphs_.current().send_reports();
}

Load Worker::turn() {
    if (!replay_) {
        read_clock();
    }
    // A collector that is away holds up only the inputs that can wait for long, and in a replay
    // everything.
    const bool is_full =
        shared_.files_must_wait() && !shared_.is_stopping.load(std::memory_order_relaxed);
    const BackPressure pressure = back_pressure(is_full);
    const auto is_held = [&](u32 slot) { return must_wait(pressure, slot); };
    Load load = Load::idle;
    const auto poll_receivers = [&](bool only_files) {
        for (const auto& receiver : wiring_.receivers) {
            const bool is_file = receiver->can_wait_long();
            const bool waits = (is_file && (is_full || stages_due_)) ||
                               (pressure.is_any() && receiver->can_wait() &&
                                std::ranges::any_of(receiver->inputs(), is_held));
            if (!backed_up_ && !waits && (is_file || !only_files)) {
                load = std::max(load, receiver->poll(*this));
            }
        }
    };
    poll_receivers(false);

    // Reception comes first, but never starves the rest. A replay looks after every burst, so that
    // its result does not depend on how fast it runs.
    constexpr u64 bursts_per_slice = 8;
    const bool has_time = load != Load::full || ++turns_ % bursts_per_slice == 0;
    if (signals_.calls.has_any(index()) && has_time) [[unlikely]] {
        signals_.calls.run(index(), *this);
        stages_due_ = true;
        load = std::max(load, Load::waiting);
    }
    if (replay_ || (stages_due_ && has_time)) {
        load = std::max(load, poll_stages(pressure));
        // Files have waited for that. By the next turn the clock may have made more due.
        if (!replay_) {
            poll_receivers(true);
        }
    }
    // After a leap of a replay's clock, what was due meanwhile comes before the end of its session.
    if (clock_moved_ && !stages_due_) {
        clock_moved_ = false;
        expire_sessions();
    }

    for (const auto& transmitter : wiring_.transmitters) {
        load = std::max(load, transmitter->poll());
    }
    return load;
}

BackPressure Worker::back_pressure(bool files_must_wait) const {
    BackPressure pressure;
    for (const auto& transmitter : wiring_.transmitters) {
        pressure.worst = std::max(pressure.worst, transmitter->congestion());
    }
    pressure.holds_all = replay_ && (files_must_wait || pressure.is_any());
    return pressure;
}

void Worker::read_clock() {
    const u64 nanoseconds = steady_nanoseconds();
    busy_ += was_busy_ ? nanoseconds - turn_began_ : 0;
    turn_began_ = nanoseconds;
    arrival_ = std::max(arrival_, nanoseconds);
    if (const Millis steady = nanoseconds / 1'000'000; steady != place_.now.steady) {
        place_.now = {.wall = wall_millis(), .steady = steady};
        expire_sessions();
        keep_house();
        place_.followed_flows->keep_house();
        advance_checkpoint();
        stages_due_ = true;
        // Housekeeping is work, whatever the rest of the turn finds.
        turn_began_ = steady_nanoseconds();
        busy_ += turn_began_ - nanoseconds;
    }
}

void Worker::keep_house() {
    place_.flushes.run(place_.now.steady);
    graphs_.current().keep_house();
}

void Worker::expire_sessions() {
    constexpr std::size_t few = 8;
    for (std::size_t left = std::min(few, inputs_.size()); left > 0; --left) {
        inputs_[next_collector_++ % inputs_.size()]->collector.keep_house();
    }
}

/// After the steps come the open messages, the transmitters and the writers.
void Worker::advance_checkpoint() {
    const std::span<const Holders::Holder> holders = graphs_.current().holders().all();
    checkpoints_->hasten([&](std::size_t place, Millis time) {
        if (place < holders.size()) {
            holders[place].stage->hasten(time);
            graphs_.current().holders().wake(place);
        }
    });
    checkpoints_->advance(holders.size() + 3, [&](std::size_t place, Millis time) {
        if (place < holders.size()) {
            return !holders[place].stage->holds_from_before(time);
        }
        switch (place - holders.size()) {
        case 0:
            place_.flushes.run(never);
            return true;
        case 1:
            return std::ranges::none_of(
                wiring_.transmitters, [time](auto& each) { return each->holds_from_before(time); });
        default:
            return !graphs_.current().generation().holds_kafka_records_from_before(time);
        }
    });
}

bool Worker::settle(Millis next_time) {
    graphs_.current().drain_switches();
    // An archive takes the workers' messages as they come, so none may lag behind a rotation.
    const auto rotates = [&](Millis period) { return now().wall / period < next_time / period; };
    if (!std::ranges::any_of(archive_periods_, rotates)) {
        return true;
    }
    place_.flushes.run(never);
    return std::ranges::none_of(wiring_.transmitters,
                                [](auto& each) { return each->holds_from_before(never); });
}

void Worker::advance_to(Millis time) {
    if (replay_ && time > place_.now.steady) {
        place_.now = {.wall = time, .steady = time};
        clock_moved_ = true;
        keep_house();
    }
}

Load Worker::poll_stages(const BackPressure& pressure) {
    const Millis time = inputs_ended_ ? never : place_.now.steady;
    bool released = false;
    bool is_free = false;
    for (std::size_t input = 0; input < inputs_.size() && !is_free; ++input) {
        const bool may_emit =
            !pressure.is_any() || !must_wait(pressure, inputs_[input]->input->slot);
        collect::Collector& collector = inputs_[input]->collector;
        const bool is_due = collector.poll(time, may_emit);
        const bool is_ending =
            !collector.end_some() && !do_slice([&] { return collector.end_some(); });
        released |= is_due || is_ending;
        is_free = (is_due && may_emit) || is_ending;
    }
    const Holders::Progress progress = graphs_.poll(pressure);
    stages_due_ = released || progress.is_due;
    backed_up_ = progress.is_backed_up;
    return is_free || progress.is_free ? Load::light : Load::idle;
}

void Worker::change_over() {
    graphs_.change_over();
    attach_inputs();
    checkpoints_.emplace(shared_.checkpoints, graphs_.current().generation().course, index());
}

process::StageContext Worker::stage_context(CounterGroup& counters, record::Consumer& next) {
    return {.worker = index(),
            .now = place_.now,
            .layouts = place_.layouts,
            .mediator = place_.mediator,
            .counters = counters,
            .next = next,
            .workers = shared_.workers,
            .is_replay = replay_};
}

}  // namespace weir::runtime
