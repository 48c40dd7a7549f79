#pragma once

#include <mutex>
#include <string>

#include "runtime/engine.hpp"

namespace weir::app {

/// Whether Weir is active or on standby. For any thread but the workers.
class Role : Pinned {
public:
    Role(runtime::Engine& engine, CounterGroup& counters);

    /// Logs a change, and `who` asked for it. Throws `Failure`.
    void set(config::Role role, const std::string& who);

private:
    runtime::Engine& engine_;
    std::mutex mutex_;
    CounterGroup& counters_;
    Counter& standby_ =
        counters_.gauge("standby", "1 while Weir is on standby, and so sends nothing");
    Counter& changes_ =
        counters_.counter("changes", "Times that Weir became active or went on standby");
};

}  // namespace weir::app
