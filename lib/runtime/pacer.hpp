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
        PacedSink(Pacer& owner, exporting::Sink& inner, deliver::RateLimit& limit, u64 room)
            : owner_(owner), inner_(inner), limit_(limit), room_(room) {}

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
        Pacer& owner_;
        exporting::Sink& inner_;
        deliver::RateLimit& limit_;
        u64 room_;
        u64 octets_ = 0;
        bool is_full_ = false;
    };

    Shared& shared_;
    bool never_drops_;
    std::deque<PacedSink> sinks_;
    std::vector<std::vector<u8>> spare_;
    std::size_t waiting_ = 0;
};

}  // namespace weir::runtime
