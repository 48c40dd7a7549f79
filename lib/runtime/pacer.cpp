#include "runtime/pacer.hpp"

#include <utility>

namespace weir::runtime {

Pacer::Pacer(Shared& shared, std::span<exporting::Sink*> sinks) : shared_(shared) {
    for (std::size_t index = 0; index < sinks.size(); ++index) {
        const config::Output& output = shared.blueprint.config.outputs[index];
        if (output.delivery.rate_limit != 0 && output.scheme == config::Scheme::udp) {
            sinks[index] = &sinks_.emplace_back(*this, *sinks[index], index);
        }
    }
}

/// A message that has to wait is copied, as the transport's buffers are few.
bool Pacer::PacedSink::send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) {
    if (queue.empty() && limit_.take(tally.octets)) {
        return inner_.send(buffer, tally);
    }
    if (octets_ + tally.octets > output_.delivery.queue && !output_.can_wait) {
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
    constexpr unsigned burst = 32;
    constexpr std::size_t most_spare = 1024;
    unsigned count = 0;
    for (; count < burst && !queue.empty() && limit_.take(queue.front().tally.octets);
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
    for (PacedSink& sink : sinks_) {
        moved |= sink.release_some();
    }
    return moved ? Load::light : Load::idle;
}

bool Pacer::holds_from_before(Millis time) const {
    return std::ranges::any_of(sinks_, [time](const PacedSink& sink) {
        return !sink.queue.empty() && sink.queue.front().since < time;
    });
}

}  // namespace weir::runtime
