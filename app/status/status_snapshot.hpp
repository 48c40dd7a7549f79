#pragma once

#include <string_view>

#include "app/status/history.hpp"
#include "app/status/readings.hpp"
#include "app/status/status_poller.hpp"
#include "runtime/engine.hpp"

namespace weir::app::status {

enum class Health : u8 { ok, starting, stopping, stalled };

constexpr std::string_view name_of(Health health) {
    constexpr std::array<std::string_view, 4> names{"ok", "starting", "stopping", "stalled"};
    return names[static_cast<u8>(health)];
}

/// All that an answer is made from.
struct StatusSnapshot {
    const runtime::Generation& generation;
    const Readings& readings;
    const History& history;
    const Survey& survey;
    Health health;
    Time started;
    Time now;
    std::optional<runtime::ProcessContext::Refusal> refusal;
};

}  // namespace weir::app::status
