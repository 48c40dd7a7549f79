#pragma once

#include <deque>

#include "runtime/drain.hpp"
#include "runtime/driver.hpp"
#include "runtime/shared.hpp"

namespace weir::runtime {

/// The outputs of a driver that writes on threads of its own.
class DrainSet {
public:
    explicit DrainSet(Shared& shared) : shared_(shared) {}

    /// `index` is the output's position in the configuration.
    void add(std::size_t index, std::unique_ptr<MessageWriter> writer);
    void connect(u32 worker, Wiring& wiring);
    void begin_closing();
    bool close();

private:
    Shared& shared_;
    std::vector<std::size_t> outputs_;
    std::deque<Drain> drains_;
};

}  // namespace weir::runtime
