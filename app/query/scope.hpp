#pragma once

#include <span>
#include <vector>

#include "drivers/file/frame_index.hpp"
#include "drivers/file/time_window.hpp"
#include "process/select/guard.hpp"

namespace weir::app::query {

/// What holds of every flow that a question is about, and so tells what need not be read.
struct Scope {
    Millis from = 0;
    Millis to = never;
    std::vector<std::vector<u64>> hosts;  // hashes; a flow has one host of each list

    void add_hosts(std::span<const process::filter::Guard> guards);

    bool is_timed() const { return from != 0 || to != never; }
    bool touches(const drivers::file::TimeSpan& span) const { return span.touches(from, to); }
    bool touches(const drivers::file::FrameIndex& frame) const;
};

}  // namespace weir::app::query
