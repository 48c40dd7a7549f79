#include "runtime/pacer.hpp"

#include <algorithm>
#include <deque>
#include <utility>

#include "runtime/output.hpp"

namespace weir::runtime {

class Pacer::PacedSink final : public exporting::Sink {
public:
    struct Message {
        std::vector<u8> octets;
        exporting::Tally tally;
        Millis since = 0;
    };

    PacedSink(Pacer& owner, exporting::Sink& inner, Output& output)
        : owner_(owner), inner_(inner), output_(output) {
        owner.sinks_.push_back(this);
    }
    ~PacedSink() override { std::erase(owner_.sinks_, this); }

    Traits traits() const override { return inner_.traits(); }
    exporting::MessageBuffer acquire(u16 size) override { return inner_.acquire(size); }
    bool send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override;
    void drop(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override {
        inner_.drop(buffer, tally);
    }
    void recall(const exporting::MessageBuffer& buffer) override { inner_.recall(buffer); }
    bool let_go() override { return queue.empty() && inner_.let_go(); }

    bool release_some();

    std::deque<Message> queue;

private:
    void tell_fill() { output_.set_full(is_full_, octets_ > output_.config.delivery.queue / 2); }

    Pacer& owner_;
    exporting::Sink& inner_;
    Output& output_;
    deliver::RateLimit& limit_ = output_.status.rate_limit;
    u64 octets_ = 0;
    bool is_full_ = false;
};

std::unique_ptr<exporting::Sink> Pacer::pace(Output& output, exporting::Sink& inner) {
    return output.config.delivery.rate_limit != 0 && output.config.scheme == config::Scheme::udp
               ? std::make_unique<PacedSink>(*this, inner, output)
               : nullptr;
}

/// A message that has to wait is copied, as the transport's buffers are few.
bool Pacer::PacedSink::send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) {
    if (queue.empty() && limit_.take(tally.octets)) {
        return inner_.send(buffer, tally);
    }
    if (octets_ + tally.octets > output_.config.delivery.queue && !output_.can_wait()) {
        return false;
    }
    Message& message = queue.emplace_back(Message{.tally = tally, .since = steady_millis()});
    if (!owner_.spare_.empty()) {
        message.octets = std::move(owner_.spare_.back());
        owner_.spare_.pop_back();
    }
    message.octets.assign(buffer.data, buffer.data + tally.octets);
    inner_.recall(buffer);
    octets_ += tally.octets;
    ++owner_.waiting_;
    tell_fill();
    return true;
}

bool Pacer::PacedSink::release_some() {
    constexpr unsigned most_at_once = 32;
    constexpr std::size_t most_spare = 1024;
    unsigned count = 0;
    for (; count < most_at_once && !queue.empty() && limit_.take(queue.front().tally.octets);
         ++count, queue.pop_front()) {
        Message& message = queue.front();
        const exporting::MessageBuffer buffer = inner_.acquire(message.tally.octets);
        std::ranges::copy(message.octets, buffer.data);
        if (!inner_.send(buffer, message.tally)) {
            inner_.drop(buffer, message.tally);
        }
        octets_ -= message.tally.octets;
        --owner_.waiting_;
        if (owner_.spare_.size() < most_spare) {
            owner_.spare_.push_back(std::move(message.octets));
        }
    }
    tell_fill();
    return count != 0;
}

Load Pacer::poll() {
    bool moved = false;
    for (PacedSink* sink : sinks_) {
        moved |= sink->release_some();
    }
    return moved ? Load::light : Load::idle;
}

bool Pacer::holds_from_before(Millis time) const {
    return std::ranges::any_of(sinks_, [time](const PacedSink* sink) {
        return !sink->queue.empty() && sink->queue.front().since < time;
    });
}

}  // namespace weir::runtime
