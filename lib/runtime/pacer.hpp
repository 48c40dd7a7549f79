#pragma once

#include <memory>
#include <vector>

#include "runtime/driver.hpp"

namespace weir::runtime {

/// Holds one worker's messages back for the UDP outputs that have a rate limit.
class Pacer : Pinned {
public:
    /// A sink to put before `inner`, or null if the output needs none.
    std::unique_ptr<exporting::Sink> pace(Output& output, exporting::Sink& inner);

    /// Passes on what the limits allow.
    Load poll();

    bool is_empty() const { return waiting_ == 0; }

    bool holds_from_before(Millis time) const;

private:
    class PacedSink;

    std::vector<PacedSink*> sinks_;
    std::vector<std::vector<u8>> spare_;
    std::size_t waiting_ = 0;
};

}  // namespace weir::runtime
