#pragma once

#include <span>

#include "core/digest.hpp"
#include "process/common/exchange.hpp"
#include "process/step.hpp"

namespace weir::process {

/// What the stages of a routed step share.
struct Routes {
    Exchange to_owners;
    Exchange from_owners;
    const Digest seed = Digest::from_secret();
};

/// A stage that must see the records of several exporters. Each key has an owner among the workers.
/// A stage sends what it knows of a record to the owner of its key, and the owners send back what
/// follows from it.
class RoutedStage : public Stage {
public:
    RoutedStage(Routes& routes, const StageContext& context);

    void push(const record::Batch& batch) final;
    bool holds_records() const final { return true; }
    bool poll(bool may_emit) final;
    bool is_backed_up() const final { return to_owners_.is_backed_up(); }
    void finish() final { finished_ = true; }

protected:
    using Messages = std::span<const Exchange::Message>;

    /// Where the record came in: calls `send`.
    virtual void take(const record::Batch& batch) = 0;

    /// On the owner: these may call `reply`. `expire` does a slice of what is due, now that all
    /// messages from before `now` have been served, and returns whether there is more.
    virtual void serve(Messages messages) = 0;
    virtual bool expire(Millis now) = 0;

    /// Where the replies go: these may pass records on. `release` is like `expire`.
    virtual void accept(Messages replies) = 0;
    virtual bool release(Millis /*now*/) { return false; }

    /// Each message starts with its key and the time. Returns where `size` more words go.
    u64* send(const Digest& key, u64 arrival, std::size_t size) {
        u64* const words = to_owners_.post(spread(key.high, context.workers),
                                           context.is_replay ? arrival : 0, head_size + size);
        words[0] = key.high;
        words[1] = key.low;
        words[2] = context.now.steady;
        return words + head_size;
    }
    static Digest key_of(const Exchange::Message& message) {
        return {.high = message.words[0], .low = message.words[1]};
    }
    static Millis time_of(const Exchange::Message& message) { return message.words[2]; }
    static std::span<const u64> body_of(const Exchange::Message& message) {
        return message.words.subspan(head_size);
    }

    /// All replies from before this time have been accepted.
    Millis heard() const { return from_owners_.heard(); }

    u64* reply(u32 worker, std::size_t size) { return from_owners_.post(worker, 0, size); }

    const StageContext context;
    const Digest seed;

private:
    static constexpr std::size_t head_size = 3;

    Millis keep_time();

    Exchange::End to_owners_;
    Exchange::End from_owners_;
    bool finished_ = false;
};

}  // namespace weir::process
