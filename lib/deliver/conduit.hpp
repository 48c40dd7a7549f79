#pragma once

#include <optional>

#include "export/message_builder.hpp"

namespace weir::deliver {

/// The way to a collector that comes and goes. Only `wait` blocks.
class Conduit : Pinned {
public:
    enum class State : u8 {
        down,
        opening,  // for the first time, or with a fair chance
        fresh,    // a new session has begun; said once
        open,
    };

    /// What has become of what one call of `send` was given.
    struct Receipt {
        u64 messages = 0;
        u64 octets = 0;
        bool is_refused = false;  // for good
    };

    virtual ~Conduit() = default;

    /// Connects, moves data on and notices failures. Receipts that it brings along with a failure
    /// are still good; all else that was sent is then unconfirmed.
    virtual State maintain() = 0;

    /// For one that stays open whatever becomes of the other end.
    virtual bool is_reachable() const { return true; }

    /// Whether it is in the midst of an attempt, though it may still be down.
    virtual bool is_dialing() const { return false; }

    virtual bool is_ready() const = 0;
    virtual void send(const exporting::Messages& messages) = 0;

    /// For the oldest call of `send` that has had none, once it is confirmed.
    virtual std::optional<Receipt> take_receipt() = 0;

    /// Until something may have changed, but not long.
    virtual void wait() = 0;

    /// Unless all is confirmed, nothing more may reach the collector.
    virtual void close(bool is_all_confirmed) = 0;
};

}  // namespace weir::deliver
