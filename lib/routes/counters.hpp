#pragma once

#include "core/fill.hpp"

namespace weir::routes {

/// Of one source, for whoever has its lock.
struct Counters {
    CounterGroup& group;

    Counter& messages = group.counter("messages", "BMP messages or MRT records that were read");
    Counter& announcements =
        group.counter("announcements", "Routes that were announced or changed");
    Counter& withdrawals = group.counter("withdrawals", "Routes that were withdrawn");
    Counter& other_families =
        group.counter("other_families", "Updates of address families that Weir does not read");
    Counter& malformed =
        group.loss("malformed_messages", "BMP messages or MRT records that could not be read");
    Counter& refused = group.loss(
        "refused_routes",
        "Routes that were left out at 'max_routes' or 'max_memory', or at the limit of peers");
    Counter& connections = group.counter("connections", "BMP connections that were accepted");
    Counter& connections_refused = group.counter(
        "connections_refused", "BMP connections from outside 'allow', or beyond 'max_routers'");
    Counter& loaded_routers =
        group.gauge("loaded_routers", "Routers whose first table has come whole");
    Fill memory{group, "table_octets", "Memory of the routes, of 'max_memory'"};
};

}  // namespace weir::routes
