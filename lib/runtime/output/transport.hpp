#pragma once

#include <optional>
#include <vector>

#include "format/encoder.hpp"
#include "runtime/io/io_pool.hpp"

namespace weir::runtime {

/// The way to a collector that comes and goes, and that confirms what it gets.
class Transport : Pinned {
public:
    enum class State : u8 {
        down,
        opening,  // for the first time, or with a fair chance
        fresh,    // a new session has begun; said once
        open,
    };

    /// For one call of `send`: the pieces that are refused for good, in rising order.
    using Receipt = std::vector<u32>;

    virtual ~Transport() = default;

    /// Connects, moves data on and notices failures. Receipts that it brings along with a failure
    /// are still good; all else that was sent is then unconfirmed.
    virtual State maintain() = 0;

    /// For one that stays open whatever becomes of the other end.
    virtual bool is_reachable() const { return true; }

    /// Whether it is in the midst of an attempt, though it may still be down.
    virtual bool is_dialing() const { return false; }

    virtual bool is_ready() const = 0;

    /// While it is ready: where a message is to be encoded, behind any that await a `flush`.
    virtual format::Encoded& buffer() = 0;
    /// Takes the pieces that have been added to that. Their message must last until its receipt, or
    /// until the transport is down.
    virtual void send() = 0;
    /// Nothing more comes at once.
    virtual void flush() {}

    /// For the oldest call of `send` that has had none, once it is confirmed.
    virtual std::optional<Receipt> take_receipt() = 0;

    /// What `maintain` waits for, apart from receipts, and what any call may block on.
    virtual IoWait awaited(Millis now) const = 0;

    /// Unless all is confirmed, nothing more may reach the collector. False if it must be called
    /// again.
    virtual bool close(bool is_all_confirmed) = 0;
};

}  // namespace weir::runtime
