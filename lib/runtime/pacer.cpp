#include "runtime/pacer.hpp"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "ipfix/wire.hpp"
#include "runtime/output/output.hpp"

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
    bool owns_up_to_loss(u32 domain) override;
    bool let_go() override { return queue.empty() && inner_.let_go(); }

    bool release_some();

    std::deque<Message> queue;

private:
    static constexpr u64 untold = ~u64{0};

    bool is_spoilt(const u8* message, u64 number) const {
        if (spoilt_until_.empty()) [[likely]] {
            return false;
        }
        const auto found = spoilt_until_.find(ipfix::Header::load(message).domain);
        return found != spoilt_until_.end() && number < found->second;
    }
    u64 next_number() const { return released_ + queue.size(); }
    void release(const Message& message, bool is_doomed);
    void tell_fill() { output_.set_full(is_full_, octets_ > output_.config.delivery.queue / 2); }

    Pacer& owner_;
    exporting::Sink& inner_;
    Output& output_;
    deliver::RateLimit& limit_ = output_.status.rate_limit;
    u64 octets_ = 0;
    bool is_full_ = false;
    u64 released_ = 0;  // which is the number of the first message in the queue
    // For each domain that has lost templates here, the first message that its stream has sent in
    // that knowledge. The collector could not read those before it.
    absl::flat_hash_map<u32, u64> spoilt_until_;
};

std::unique_ptr<exporting::Sink> Pacer::pace(Output& output, exporting::Sink& inner) {
    return output.config.delivery.rate_limit != 0 && output.config.scheme == config::Scheme::udp
               ? std::make_unique<PacedSink>(*this, inner, output)
               : nullptr;
}

/// A message that has to wait is copied, as the transport's buffers are few.
bool Pacer::PacedSink::send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) {
    if (is_spoilt(buffer.data, next_number())) [[unlikely]] {
        return false;
    }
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

bool Pacer::PacedSink::owns_up_to_loss(u32 domain) {
    const auto found = spoilt_until_.find(domain);
    if (found == spoilt_until_.end() || found->second != untold) {
        return false;
    }
    found->second = next_number();
    return true;
}

void Pacer::PacedSink::release(const Message& message, bool is_doomed) {
    const exporting::MessageBuffer buffer = inner_.acquire(message.tally.octets);
    std::ranges::copy(message.octets, buffer.data);
    if (is_doomed || !inner_.send(buffer, message.tally)) {
        inner_.drop(buffer, message.tally);
        output_.exporting.losses.enter_unread(message.tally.records);
        // Templates never travel with flows.
        if (!is_doomed && message.tally.records == 0) {
            spoilt_until_[ipfix::Header::load(message.octets.data()).domain] = untold;
        }
    }
}

bool Pacer::PacedSink::release_some() {
    constexpr unsigned most_at_once = 32;
    constexpr std::size_t most_spare = 1024;
    unsigned count = 0;
    for (; count < most_at_once && !queue.empty(); ++count, ++released_, queue.pop_front()) {
        Message& message = queue.front();
        const bool is_doomed = is_spoilt(message.octets.data(), released_);
        if (!is_doomed && !limit_.take(message.tally.octets)) {
            break;
        }
        release(message, is_doomed);
        octets_ -= message.tally.octets;
        --owner_.waiting_;
        if (owner_.spare_.size() < most_spare) {
            owner_.spare_.push_back(std::move(message.octets));
        }
    }
    if (count != 0 && queue.empty()) {
        absl::erase_if(spoilt_until_, [](const auto& each) { return each.second != untold; });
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
