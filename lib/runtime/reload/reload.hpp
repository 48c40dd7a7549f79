#pragma once

#include <memory>
#include <vector>

#include "runtime/reload/generation.hpp"
#include "runtime/worker/worker_calls.hpp"

namespace weir::runtime {

/// Leads the workers from one generation to the next, while they go on receiving. Each call returns
/// when all of them have done their part, and throws `Failure` if one has ended.
class Reload : Pinned {
public:
    Reload(WorkerCalls& calls, const Generation& running, std::shared_ptr<Generation> next);

    /// The workers build their new graphs beside the old. If this throws, nothing has changed.
    void prepare();

    /// New records take the new way; then what the old one holds is flushed, and it is taken down.
    void perform(Handover& inherited);

    /// For after `perform`, as it may take long and needs no worker. Returns the outputs that have
    /// gone, for the caller to close. A slow one may not have ended yet.
    std::vector<std::shared_ptr<Output>> end_outputs();

private:
    void stop_inputs();
    void everywhere(const WorkerCalls::Task& task);

    WorkerCalls& calls_;
    std::shared_ptr<Generation> next_;
    std::vector<std::shared_ptr<Input>> leaving_;
    std::vector<std::function<void()>> input_changes_;
    std::vector<std::shared_ptr<Output>> replaced_;  // by one with the same name and URL
    std::vector<std::shared_ptr<Output>> removed_;
};

}  // namespace weir::runtime
