#pragma once

#include <functional>
#include <vector>

#include "core/counters.hpp"

namespace weir::drivers::dpdk {

/// Answers /weir/list and /weir/counters on DPDK's telemetry socket, if the EAL has opened one,
/// for as long as it lives. There can be one at a time.
class Telemetry : Pinned {
public:
    /// DPDK's threads call it, one at a time.
    using Source = std::function<std::vector<CounterTotal>()>;

    explicit Telemetry(Source source);
    ~Telemetry();

private:
    Source source_;
};

}  // namespace weir::drivers::dpdk
