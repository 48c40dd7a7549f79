#pragma once

#include "core/types.hpp"

namespace weir::drivers::file {

/// The time in a row of IPFIX files, in seconds. It follows their Export Times, but one exporter
/// far ahead must not take it along, as it never comes back.
class FileClock {
public:
    /// A longer step ahead needs more evidence.
    static constexpr u32 longest_step = 300;

    /// The next file may begin at an earlier time.
    void begin_file() { now_ = 0; }

    /// The time of the message that `ahead` starts with. Those behind it are the evidence.
    u32 read(Bytes ahead);

private:
    u32 now_ = 0;
    u32 latest_ = 0;  // also of the file before
};

}  // namespace weir::drivers::file
