#include "runtime/drain_set.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "core/endian.hpp"
#include "core/time.hpp"
#include "ipfix/wire.hpp"
#include "runtime/deferred_writer.hpp"
#include "runtime/output/output.hpp"

namespace weir::runtime {

using exporting::MessageBuffer;
using exporting::Tally;

namespace {

constexpr std::size_t block_octets = 256 << 10;
static_assert(std::has_single_bit(block_octets));

/// The buffers in which one worker builds the messages of all its drains.
class BufferPool {
public:
    MessageBuffer take(u16 size) {
        if (spare_.empty()) {
            spare_.push_back(&buffers_.emplace_back());
        }
        std::vector<u8>* buffer = spare_.back();
        spare_.pop_back();
        buffer->resize(std::max<std::size_t>(buffer->size(), size));
        return {.data = buffer->data(), .token = buffer};
    }

    void give_back(const MessageBuffer& buffer) {
        spare_.push_back(static_cast<std::vector<u8>*>(buffer.token));
    }

private:
    std::deque<std::vector<u8>> buffers_;
    std::vector<std::vector<u8>*> spare_;
};

class DrainSink;

/// What the sinks of one worker share. Only those with something queued are ever looked at.
struct DrainCommon {
    Millis patience = never;  // with a writer that takes nothing
    BufferPool buffers;
    std::vector<DrainSink*> active;
    std::vector<DrainSink*> all;
};

class DrainSink final : public exporting::Sink {
public:
    DrainSink(const Output& output, Drain& drain, u32 worker, DrainCommon& common,
              CounterGroup& counters)
        : traits_(output.traits),
          // Only a file gains by larger writes, and a replay never runs dry.
          linger_(output.config.transport == config::Transport::file && common.patience != never
                      ? output.config.settings.flush
                      : 0),
          drain_(drain),
          lane_(drain.lane(worker)),
          common_(common),
          counters_{counters} {
        common.all.push_back(this);
    }

    ~DrainSink() override { unlist(); }

    Traits traits() const override { return traits_; }

    MessageBuffer acquire(u16 size) override { return common_.buffers.take(size); }

    bool send(const MessageBuffer& buffer, const Tally& tally) override {
        if (block_.octets.size() + tally.octets > block_octets && !submit()) {
            return false;
        }
        if (block_.messages.empty()) {
            block_.since = steady_millis();
            deadline_ = block_.since + linger_;
        }
        if (!std::exchange(listed_, true)) {
            common_.active.push_back(this);
        }
        // Left to itself, a vector would grow to nearly twice a full block.
        block_.octets.reserve(std::bit_ceil(block_.octets.size() + tally.octets));
        append_bytes(block_.octets, {buffer.data, tally.octets});
        block_.messages.push_back(tally);
        common_.buffers.give_back(buffer);
        return true;
    }

    void drop(const MessageBuffer& buffer, const Tally& tally) override {
        counters_.dropped(tally);
        common_.buffers.give_back(buffer);
    }

    void recall(const MessageBuffer& buffer) override { common_.buffers.give_back(buffer); }

    /// The drain may then end before the sink does.
    bool let_go() override {
        if (!block_.messages.empty() && !submit()) {
            return false;
        }
        unlist();
        return true;
    }

    bool holds_from_before(Millis time) const {
        return (!block_.messages.empty() && block_.since < time) ||
               (!lane_.filled.is_empty() && lane_.written_since < time);
    }

    /// Submits the block if it is due. Returns whether the sink has nothing left to watch.
    bool settle(Millis now) {
        // Behind a busy writer a block goes on filling, so that the ring holds octets, not slots.
        if (!block_.messages.empty() && now >= deadline_ &&
            (now == never || lane_.filled.is_empty())) {
            submit();
        }
        listed_ = !block_.messages.empty();
        return !listed_;
    }

    bool is_congested() {
        // A writer that has yet to begin may be waiting for the very flush that this would hold up.
        if (lane_.filled.size() < Drain::depth / 8 || !drain_.has_begun()) [[likely]] {
            return false;
        }
        const Millis now = steady_millis();
        if (const u64 written = lane_.filled.released(); written != written_) {
            written_ = written;
            progress_time_ = now;
        }
        return now - progress_time_ < common_.patience;
    }

private:
    void unlist() {
        std::erase(common_.active, this);
        std::erase(common_.all, this);
        listed_ = false;
    }

    bool submit() {
        Drain::Block* slot = lane_.filled.vacant();
        if (slot == nullptr) {
            return false;
        }
        *slot = std::exchange(block_, {});
        lane_.filled.publish();
        drain_.ring();
        if (Drain::Block* used = lane_.emptied.front()) {
            block_ = std::move(*used);
            lane_.emptied.release();
        }
        return true;
    }

    Traits traits_;
    Millis linger_;
    Drain& drain_;
    Drain::Lane& lane_;
    DrainCommon& common_;
    exporting::DeliveryCounters counters_;
    Drain::Block block_;
    Millis deadline_ = 0;
    u64 written_ = ~u64{0};  // blocks, when the writer was last seen to move
    Millis progress_time_ = 0;
    bool listed_ = false;
};

}  // namespace

class DrainSet::End final : public Transmitter {
public:
    Load poll() override {
        if (common.active.empty()) {
            return Load::idle;
        }
        if (const Millis now = steady_millis(); stopped_ || now != std::exchange(polled_, now)) {
            std::erase_if(common.active,
                          [&](DrainSink* sink) { return sink->settle(stopped_ ? never : now); });
        }
        return Load::idle;
    }

    bool is_congested() override {
        return std::ranges::any_of(common.active, &DrainSink::is_congested);
    }
    bool holds_from_before(Millis time) override {
        return std::ranges::any_of(
            common.all, [time](const DrainSink* sink) { return sink->holds_from_before(time); });
    }
    void stop() override { stopped_ = true; }
    bool has_ended() const override { return common.active.empty(); }

    DrainCommon common;

private:
    Millis polled_ = 0;
    bool stopped_ = false;
};

class DrainSet::DrainOutlet final : public OutputChannel {
public:
    DrainOutlet(const DrainSet& set, Output& output, std::unique_ptr<MessageWriter> writer)
        : set_(set),
          output_(output),
          drain_(std::move(writer), static_cast<u32>(set.ends_.size()), output) {}

    std::unique_ptr<exporting::Sink> connect(u32 worker) override {
        return std::make_unique<DrainSink>(output_, drain_, worker, set_.ends_[worker]->common,
                                           output_.add_counters());
    }
    void begin_closing() override { drain_.begin_closing(); }
    bool close() override { return drain_.close(); }

private:
    const DrainSet& set_;
    Output& output_;
    Drain drain_;
};

void DrainSet::connect(u32 worker, Wiring& wiring) {
    auto end = std::make_unique<End>();
    // Live input cannot wait for ever, and neither can the other outputs.
    end->common.patience = is_replay_ ? never : 10 * second;
    ends_[worker] = end.get();
    wiring.transmitters.push_back(std::move(end));
}

std::unique_ptr<OutputChannel> DrainSet::open(Output& output, MakeWriter make_writer) {
    return std::make_unique<DrainOutlet>(*this, output,
                                         output.awaits_predecessors()
                                             ? defer_writer(output, std::move(make_writer))
                                             : make_writer());
}

}  // namespace weir::runtime
