// The JSON that the status page asks for. It serves that page alone, and changes with it.
#pragma once

#include <string>
#include <string_view>

#include "app/status/status_snapshot.hpp"

namespace weir::app::status {

/// The graph with its rates, the history, losses, cores and tables.
std::string overview_of(const StatusSnapshot& snapshot);

struct SessionSelection {
    std::string_view search;  // a part of an address, or of an input's name
    std::string_view order;   // a column, largest first; otherwise by address
    u64 first = 0;
};

/// One screen of sessions.
std::string sessions_of(const StatusSnapshot& snapshot, const SessionSelection& selection);

/// Null stands for a session that has ended.
std::string templates_of(const Survey::Session* session);

}  // namespace weir::app::status
