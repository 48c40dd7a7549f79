#include "runtime/output/queue_sink.hpp"

#include <algorithm>
#include <cstring>
#include <optional>
#include <utility>

#include "runtime/output/output.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {

using exporting::BufferPool;
using exporting::Congestion;
using exporting::MessageBuffer;
using exporting::Tally;

class QueueTransmitter::QueueSink final : public exporting::Sink {
public:
    QueueSink(QueueTransmitter& owner, Output& output, u32 worker, OutputQueue& queue, IoTask& task)
        : owner_(owner),
          output_(output),
          worker_(worker),
          queue_(queue),
          lane_(queue.lanes()[worker]),
          task_(task),
          counters_{output.add_counters()} {
        // The others show the queue in which their messages wait to be confirmed.
        if (config_.scheme == config::Scheme::udp || config_.scheme == config::Scheme::file) {
            fill_.emplace(counters_.group).set(0, limit_);
        }
    }

    /// The writer accounts for what is left, and the final counters must not show it as waiting.
    ~QueueSink() override {
        std::erase(owner_.active_, this);
        show_gauges(0, 0);
    }

    Traits traits() const override { return output_.traits; }

    /// The token is the pool, unless one record or a raw datagram needs a buffer of another size.
    MessageBuffer acquire(u16 size) override {
        return size <= usual_size_ && !is_sparse(size, usual_size_)
                   ? MessageBuffer{.data = buffers_.take(), .token = &buffers_}
                   : MessageBuffer{.data = BufferPool::unpooled(size).release()};
    }
    void recall(const MessageBuffer& buffer) override { adopt(buffer); }
    void drop(const MessageBuffer& buffer, const Tally& tally) override {
        counters_.dropped(tally);
        recall(buffer);
    }

    /// Any other change of context comes with the domain's next message, but its end has none.
    bool send(const MessageBuffer& buffer, const Tally& tally, const Contexts& contexts) override {
        const std::size_t size = buffer.token == nullptr ? tally.octets : usual_size_;
        const bool is_shrunk = is_sparse(tally.octets, size);
        const auto memory =
            static_cast<u32>(sizeof(exporting::Message) + (is_shrunk ? tally.octets : size) +
                             std::min<std::size_t>(contexts.superseded_octets, 4 << 20));
        if (const u64 waiting = waiting_memory(); waiting + memory > limit_ && waiting != 0 &&
                                                  !output_.can_wait() &&
                                                  (tally.is_raw || !contexts.before->has_ended())) {
            return false;
        }
        BufferPool::Buffer data = adopt(buffer);
        if (is_shrunk) {
            BufferPool::Buffer exact = BufferPool::unpooled(tally.octets);
            std::memcpy(exact.get(), data.get(), tally.octets);
            data = std::move(exact);
        }
        if (!block_) {
            open_block();
        }
        block_->messages.push_back(
            {.data = std::move(data),
             .tally = tally,
             .before = contexts.before,
             .after = contexts.after == contexts.before ? nullptr : contexts.after,
             .memory = memory});
        lane_.given.add(tally);
        given_memory_ += memory;
        if (given_memory_ - submitted_memory_ >= block_memory) {
            submit();
        }
        return true;
    }

    Congestion congestion() const override { return congestion_; }

    bool let_go() override {
        submit();
        std::erase(owner_.active_, this);
        congestion_ = Congestion::none;
        show(0, 0);
        return true;
    }

    bool has_submitted_all() const { return !block_; }

    bool holds_from_before(Millis time) const {
        return (block_ && block_->since < time) ||
               (lane_.taken_memory != submitted_memory_ && lane_.taken_since < time);
    }

    /// Submits the block if it is due. Returns whether the sink has nothing left to watch.
    bool tend(Millis now, bool is_last) {
        if (block_ && (is_last || now >= block_->since + gathering_time_)) {
            submit();
        }
        const u64 taken = lane_.taken_memory;
        if (std::exchange(taken_memory_, taken) != taken) {
            moved_at_ = now;
        }
        const u64 waiting = given_memory_ - taken;
        show(waiting, waiting == 0 ? 0 : lane_.given.records.value() - lane_.taken_records);
        congestion_ = waiting < congested_memory || is_paced_ ? Congestion::none : judge(now);
        is_active_ = waiting != 0;
        return !is_active_;
    }

private:
    static constexpr u64 block_memory = 256 << 10;
    static constexpr u64 congested_memory = 8 << 20;

    static bool is_sparse(std::size_t used, std::size_t size) { return used < size - (size / 8); }

    static BufferPool::Buffer adopt(const MessageBuffer& buffer) {
        return {buffer.data, {.pool = static_cast<BufferPool*>(buffer.token)}};
    }

    u64 waiting_memory() const {
        return given_memory_ - lane_.taken_memory.load(std::memory_order_relaxed);
    }

    void open_block() {
        block_ = std::make_unique<OutputQueue::Block>();
        block_->worker = worker_;
        block_->since = steady_millis();
        if (!std::exchange(is_active_, true)) {
            owner_.active_.push_back(this);
            active_since_ = moved_at_ = block_->since;
        }
    }

    void submit() {
        if (block_) {
            submitted_memory_ = given_memory_;
            queue_.push(std::move(block_));
            task_.wake();
        }
    }

    void show_gauges(u64 memory, u64 records) {
        waiting_.set(records);
        if (fill_) {
            fill_->set(memory, limit_);
        }
    }

    void show(u64 memory, u64 records) {
        show_gauges(memory, records);
        // What only files and Kafka feed is never refused, so those must stop.
        output_.set_full(is_full_, memory > limit_ / 2 && (is_paced_ || output_.can_wait()));
    }

    Congestion judge(Millis now) const {
        const ProcessContext& process = output_.shared;
        const Millis patience = process.is_stopping ? config_.delivery.linger
                                : process.is_replay ? never
                                                    : 10 * second;
        // A writer that has yet to begin may be waiting for the very flush that this would hold up.
        if (now - moved_at_ >= patience || output_.awaits_predecessors()) {
            return Congestion::none;
        }
        const Millis oldest = std::max<Millis>(lane_.taken_since, active_since_);
        return output_.can_wait() || now < oldest + second ? Congestion::brief
                                                           : Congestion::lasting;
    }

    QueueTransmitter& owner_;
    Output& output_;
    const config::Output& config_ = output_.config;
    const bool is_paced_ =
        config_.scheme == config::Scheme::udp && config_.delivery.rate_limit != 0;
    const u64 limit_ = is_paced_ ? config_.delivery.queue : 64 << 20;
    // Only a file gains by larger writes, and a replay never runs dry.
    const Millis gathering_time_ =
        config_.scheme == config::Scheme::file && !output_.shared.is_replay ? config_.settings.flush
                                                                            : 0;
    const u16 usual_size_ = output_.traits.usual_message;
    BufferPool& buffers_ = owner_.buffers_.try_emplace(usual_size_, usual_size_).first->second;
    u32 worker_;
    OutputQueue& queue_;
    OutputQueue::Lane& lane_;
    IoTask& task_;
    exporting::DeliveryCounters counters_;
    Counter& waiting_ = exporting::waiting_in(counters_.group);
    std::optional<exporting::QueueFill> fill_;
    std::unique_ptr<OutputQueue::Block> block_;
    u64 given_memory_ = 0;
    u64 submitted_memory_ = 0;
    u64 taken_memory_ = 0;  // when it was last tended
    Millis moved_at_ = 0;
    Millis active_since_ = 0;
    Congestion congestion_ = Congestion::none;
    bool is_active_ = false;
    bool is_full_ = false;
};

std::unique_ptr<exporting::Sink> QueueTransmitter::connect(Output& output, u32 worker,
                                                           OutputQueue& queue, IoTask& task) {
    return std::make_unique<QueueSink>(*this, output, worker, queue, task);
}

Load QueueTransmitter::poll() {
    if (active_.empty()) {
        congestion_ = Congestion::none;
    } else if (const Millis now = steady_millis();
               is_stopped_ || now != std::exchange(polled_, now)) {
        congestion_ = Congestion::none;
        std::erase_if(active_, [&](QueueSink* sink) {
            const bool is_idle = sink->tend(now, is_stopped_);
            congestion_ = std::max(congestion_, sink->congestion());
            return is_idle;
        });
    }
    return Load::idle;
}

bool QueueTransmitter::holds_from_before(Millis time) {
    return std::ranges::any_of(
        active_, [time](const QueueSink* sink) { return sink->holds_from_before(time); });
}

bool QueueTransmitter::has_ended() const {
    return std::ranges::all_of(active_, &QueueSink::has_submitted_all);
}

}  // namespace weir::runtime
