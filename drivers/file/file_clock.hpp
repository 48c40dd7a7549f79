#pragma once

#include "core/types.hpp"

namespace weir::drivers::file {

/// The time in an IPFIX file, in seconds. It follows the Export Times of the majority, as one
/// exporter far ahead would take it along for good, and close everyone's intervals.
class FileClock {
public:
    /// A longer step ahead needs more evidence.
    static constexpr u32 longest_step = 300;

    /// The time of the message that `ahead` starts with. Those behind it are the evidence.
    u32 read(Bytes ahead);

private:
    u32 now_ = 0;
};

}  // namespace weir::drivers::file
