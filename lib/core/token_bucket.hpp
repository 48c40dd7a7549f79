#pragma once

#include <algorithm>

#include "core/time.hpp"

namespace weir {

/// Allows a steady rate of events, and a burst after a quiet time. It starts full.
class TokenBucket {
public:
    TokenBucket(u64 per_second, u64 burst) : per_second_(per_second), most_(burst * second) {}

    /// How many of `wanted` events may happen now.
    u64 take(u64 wanted, Millis now) {
        if (now > filled_at_) {
            credit_ = std::min(most_, credit_ + (std::min(now - filled_at_, day) * per_second_));
            filled_at_ = now;
        }
        const u64 granted = std::min(wanted, credit_ / second);
        credit_ -= granted * second;
        return granted;
    }

private:
    u64 per_second_;
    u64 most_;  // like the credit, in thousandths of an event
    u64 credit_ = most_;
    Millis filled_at_ = 0;
};

}  // namespace weir
