#pragma once

#include "config/config.hpp"

namespace weir::drivers::file {

struct Unfinished {
    u64 finished = 0;
    u64 stranded = 0;
};

/// Cuts each `.part` file that a crash has left in this archive back to what is whole, and gives it
/// its name. Files that were written since `began`, on the wall clock, are left alone. It logs what
/// it does, and what it cannot do.
Unfinished finish_leftovers(const config::Output& output, Millis began);

}  // namespace weir::drivers::file
