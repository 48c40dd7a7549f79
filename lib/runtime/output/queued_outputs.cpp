#include "runtime/output/queued_outputs.hpp"

#include <fmt/format.h>

#include <condition_variable>
#include <mutex>
#include <utility>

#include "core/log.hpp"
#include "runtime/output/output.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {
namespace {

class OutputTask final : public IoTask {
public:
    OutputTask(Output& output, Writer::Make make_writer)
        : queue(output.shared.workers),
          output_(output),
          make_writer_(std::move(make_writer)),
          encoder_(format::make_encoder({.registry = output.elements,
                                         .settings = output.config.settings,
                                         .traits = output.traits,
                                         .is_keyed = output.config.scheme == config::Scheme::kafka,
                                         .by = output.keys,
                                         .buckets = output.config.kafka.buckets,
                                         .columns = output.columns})),
          account_(output.add_counters(), output.exporting.losses) {
        if (!output.awaits_predecessors()) {
            open();
        }
    }

    IoWait run(bool may_block) override {
        if (is_abandoned_) {
            return {.is_done = true};
        }
        const Millis now = steady_millis();
        const Writer::Turn turn{.now = now, .may_block = may_block, .ending_since = ending_since_};
        IoWait wait = writer_ ? writer_->run(turn) : run_without_writer(turn);
        if (wait.is_done) {
            end();
        } else {
            queue.acknowledge();
            released_before_run_ = account_.released.messages.value();
        }
        return wait;
    }

    void begin_closing() {
        Millis open = never;
        ending_since_.compare_exchange_strong(open, steady_millis());
        wake();
    }

    bool await_end(Millis longest) {
        std::unique_lock lock(mutex_);
        return ended_.wait_for(lock, std::chrono::milliseconds(longest),
                               [this] { return has_ended_; });
    }

    /// A writer gives up by itself, unless it is caught in a system call. One that holds no records
    /// may only be syncing, which can take long on a sound disk.
    bool close() {
        u64 released = released_before_run_;
        for (Millis moved_at = ending_since_; !await_end(10);) {
            const Millis now = steady_millis();
            const u64 count = account_.released.messages.value();
            if (std::exchange(released, count) != count || output_.shared.waits_without_end()) {
                moved_at = now;
            }
            const Millis stuck_since =
                std::max(moved_at, output_.shared.queued.pool().stuck_since(*this));
            const Millis patience =
                output_.config.delivery.linger +
                ((unsettled(&deliver::Volume::messages) == 0 ? 30 : 1) * second);
            if (stuck_since != never && now >= stuck_since + patience) {
                abandon();
                return false;
            }
        }
        return is_whole_;
    }

    OutputQueue queue;

private:
    void open() {
        writer_ = make_writer_({.queue = queue, .encoder = *encoder_, .account = account_});
    }

    /// It awaits an earlier output's file, spool or port, or it has failed to open.
    IoWait run_without_writer(const Writer::Turn& turn) {
        const bool is_ending = turn.ending_since != never;
        if (output_.status.has_failed) {
            drop_queue();
            return {.is_done = is_ending};
        }
        if (output_.awaits_predecessors()) {
            // With nothing queued, the reload that it waits for has been called off.
            return {.until = turn.now + 2,
                    .is_done =
                        is_ending && (queue.front() == nullptr || output_.shared.has_stuck_thread)};
        }
        if (!turn.may_block) {
            return {.until = 0, .blocks_on = IoWait::opening};
        }
        try {
            open();
        } catch (const std::exception& failure) {
            log::error(fmt::format(
                "output {} cannot be opened, and drops its records until the next reload: {}",
                output_.config.name, failure.what()));
            output_.status.is_up = false;
            output_.status.has_failed = true;
        }
        return {.until = 0};
    }

    void drop_queue() {
        while (queue.front() != nullptr) {
            const exporting::Message message = queue.take();
            account_.drop(message);
            account_.released.add(message.tally);
        }
    }

    void end() {
        drop_queue();
        is_whole_ = writer_ ? writer_->is_whole() : !output_.status.has_failed;
        writer_.reset();
        encoder_.reset();
        output_.status.has_closed = true;
        const std::scoped_lock lock(mutex_);
        has_ended_ = true;
        ended_.notify_all();
    }

    u64 unsettled(Counter deliver::Volume::* part) {
        u64 given = 0;
        for (const OutputQueue::Lane& lane : queue.lanes()) {
            given += (lane.given.*part).value();
        }
        return given - (account_.released.*part).value();
    }

    void abandon() {
        using deliver::Volume;
        is_abandoned_ = true;
        output_.shared.has_stuck_thread = true;
        exporting::DeliveryCounters{output_.add_counters()}.dropped(
            unsettled(&Volume::records), unsettled(&Volume::options_records),
            unsettled(&Volume::messages));
        log::error(fmt::format("output {} does not answer; its queued records are dropped",
                               output_.config.name));
    }

    Output& output_;
    Writer::Make make_writer_;
    std::unique_ptr<format::Encoder> encoder_;
    deliver::Account account_;
    std::unique_ptr<Writer> writer_;
    std::atomic<Millis> ending_since_ = never;
    std::atomic<u64> released_before_run_ = 0;
    std::atomic<bool> is_abandoned_ = false;
    bool is_whole_ = true;
    std::mutex mutex_;
    std::condition_variable ended_;
    bool has_ended_ = false;
};

class QueuedChannel final : public OutputChannel {
public:
    QueuedChannel(Output& output, std::shared_ptr<OutputTask> task,
                  std::span<QueueTransmitter* const> transmitters)
        : output_(output), task_(std::move(task)), transmitters_(transmitters) {}

    std::unique_ptr<exporting::Sink> connect(u32 worker) override {
        return transmitters_[worker]->connect(output_, worker, task_->queue, *task_);
    }
    void begin_closing() override { task_->begin_closing(); }
    bool await_end(Millis longest) override { return task_->await_end(longest); }
    bool close() override {
        begin_closing();
        return task_->close();
    }

private:
    Output& output_;
    std::shared_ptr<OutputTask> task_;
    std::span<QueueTransmitter* const> transmitters_;
};

}  // namespace

void QueuedOutputs::connect(u32 worker, Wiring& wiring) {
    auto transmitter = std::make_unique<QueueTransmitter>(buffers_[worker]);
    transmitters_[worker] = transmitter.get();
    wiring.transmitters.push_back(std::move(transmitter));
}

std::unique_ptr<OutputChannel> QueuedOutputs::open(Output& output, Writer::Make make_writer) {
    auto task = std::make_shared<OutputTask>(output, std::move(make_writer));
    pool_.add(task, {.until = 0});
    return std::make_unique<QueuedChannel>(output, std::move(task), transmitters_);
}

}  // namespace weir::runtime
