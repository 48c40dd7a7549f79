#pragma once

#include <algorithm>
#include <deque>
#include <span>
#include <vector>

#include "runtime/driver.hpp"
#include "runtime/shared.hpp"

namespace weir::runtime {

/// Holds one worker's messages back for the UDP outputs that have a rate limit.
class Pacer : Pinned {
public:
    /// Puts itself before those sinks.
    Pacer(Shared& shared, std::span<exporting::Sink*> sinks);

    /// Passes on what the limits allow.
    Load poll();

    bool is_empty() const { return waiting_ == 0; }

    bool holds_from_before(Millis time) const;

private:
    struct Message {
        std::vector<u8> octets;
        exporting::Tally tally;
        Millis since = 0;
    };

    class PacedSink final : public exporting::Sink {
    public:
        PacedSink(Pacer& owner, exporting::Sink& inner, std::size_t index)
            : owner_(owner),
              inner_(inner),
              index_(index),
              output_(owner.shared_.blueprint.config.outputs[index]),
              limit_(owner.shared_.output_status[index].rate_limit) {}

        Traits traits() const override { return inner_.traits(); }
        exporting::MessageBuffer acquire(u16 size) override { return inner_.acquire(size); }
        bool send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override;
        void drop(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override {
            inner_.drop(buffer, tally);
        }
        void recall(const exporting::MessageBuffer& buffer) override { inner_.recall(buffer); }

        bool release_some();

        std::deque<Message> queue;

    private:
        void tell_fill() {
            owner_.shared_.set_full(index_, is_full_, octets_ > output_.delivery.queue / 2);
        }

        Pacer& owner_;
        exporting::Sink& inner_;
        std::size_t index_;
        const config::Output& output_;
        deliver::RateLimit& limit_;
        u64 octets_ = 0;
        bool is_full_ = false;
    };

    Shared& shared_;

    std::deque<PacedSink> sinks_;
    std::vector<std::vector<u8>> spare_;
    std::size_t waiting_ = 0;
};

}  // namespace weir::runtime
