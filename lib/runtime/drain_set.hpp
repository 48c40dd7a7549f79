#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "runtime/drain.hpp"
#include "runtime/driver.hpp"

namespace weir::runtime {

/// The outputs that are written on threads of their own.
class DrainSet {
public:
    using MakeWriter = std::function<std::unique_ptr<MessageWriter>()>;

    DrainSet(u32 workers, bool is_replay) : is_replay_(is_replay), ends_(workers) {}

    /// Before the worker connects to any of them.
    void connect(u32 worker, Wiring& wiring);

    /// Makes the writer at once, and throws what that throws, unless the output has to wait for its
    /// predecessors.
    std::unique_ptr<OutputChannel> open(Output& output, MakeWriter make_writer);

private:
    class End;
    class DrainOutlet;

    bool is_replay_;
    std::vector<End*> ends_;  // by worker
};

}  // namespace weir::runtime
