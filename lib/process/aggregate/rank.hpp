#pragma once

#include "core/time.hpp"

namespace weir::process::aggregate {

/// The earlier a record came, the higher its rank; no rank is 0. It counts from the wall clock's
/// epoch, so that it can be compared with the ranks that other runs have saved.
inline u64 rank_of(u64 arrival) {
    static const u64 steady_epoch = (wall_millis() * 1'000'000) - steady_nanoseconds();
    return ~(steady_epoch + arrival);
}

}  // namespace weir::process::aggregate
