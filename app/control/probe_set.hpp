#pragma once

#include <string>
#include <vector>

#include "app/control/probe.hpp"
#include "runtime/engine.hpp"

namespace weir::app::control {

/// The probes of one tap, on every worker and at every named place, for as long as it lives.
class ProbeSet : Pinned {
public:
    ProbeSet(runtime::Engine& engine, u64 rate);
    ~ProbeSet() { detach(); }

    /// Throws `Failure` if the workers have ended.
    void attach(const std::vector<std::string>& places,
                const std::optional<process::filter::Filter>& filter);
    /// What was caught stays.
    void detach() noexcept;

    /// By worker.
    std::span<const std::shared_ptr<Catch>> catches() const { return catches_; }

private:
    runtime::Engine& engine_;
    std::vector<std::shared_ptr<Catch>> catches_;
    std::vector<std::vector<const Probe*>> attached_;  // by worker, which owns them
};

}  // namespace weir::app::control
