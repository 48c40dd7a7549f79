#pragma once

#include <map>
#include <span>
#include <string_view>
#include <utility>

#include "runtime/engine.hpp"

namespace weir::app {

/// Logs what the workers have only counted or noted, which bounds the log's rate.
class LossLogger {
public:
    explicit LossLogger(runtime::Engine& engine) : engine_(engine), shared_(engine.shared()) {}

    void tick();
    void log_notices();

    /// What loses nothing, yet RFC 7011 wants in the log (sections 8.1, 9 and 11.6).
    void log_oddities(std::span<const CounterTotal> totals);

private:
    u64 take_news(const CounterTotal& counter);
    void log_losses(std::span<const CounterTotal> totals);

    runtime::Engine& engine_;
    runtime::ProcessContext& shared_;
    Millis next_look_ = steady_millis() + (10 * second);
    std::map<std::pair<CounterPath, std::string_view>, u64> logged_;
};

}  // namespace weir::app
