#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "config/config.hpp"
#include "runtime/driver.hpp"

namespace weir::runtime {

/// An input for as long as it is open, which may be through many reloads.
class Input : Pinned {
public:
    Input(config::Input settings, u32 own_slot, CounterRegistry& counters)
        : config(std::move(settings)), slot(own_slot), counters_(counters.lease()) {}

    /// A new group for the calling thread, under this input's name.
    CounterGroup& add_counters() { return counters_->group({"inputs", config.name}); }

    /// For a worker that has had to forget a session of the connection.
    void ask_to_close(u32 connection) {
        const std::scoped_lock lock(mutex_);
        to_close_.push_back(connection);
    }
    std::vector<u32> take_connections_to_close() {
        const std::scoped_lock lock(mutex_);
        return std::exchange(to_close_, {});
    }

    const config::Input config;    // as it was opened; see `InputChannel::prepare`
    const u32 slot;                // by which the workers find its collectors
    std::atomic<int> held_by = 0;  // so many full outputs

private:
    CounterLease counters_;
    std::mutex mutex_;
    std::vector<u32> to_close_;

public:
    std::unique_ptr<InputChannel>
        channel;  // last, as its thread uses the rest; null for a port or file
};

}  // namespace weir::runtime
