// What the status page shows of the exporters.
#pragma once

#include <string>
#include <string_view>

#include "app/status/page_json.hpp"
#include "app/status/status_snapshot.hpp"

namespace weir::app::status {

struct SessionSelection {
    std::string_view search;  // a prefix, or a part of an address or of an input's name
    std::string_view order;   // a column, largest first; otherwise by address
    bool only_trouble = false;
    u64 first = 0;
};

/// One screen of sessions. An exporter that has none any more is there with its last.
std::string sessions_of(const StatusSnapshot& snapshot, const SessionSelection& selection);

/// For each kind of trouble, how many exporters have it, and the first few.
Json exporters_in_trouble(const StatusSnapshot& snapshot);

/// Null stands for a session that has ended.
std::string templates_of(const Survey::Session* session);

}  // namespace weir::app::status
