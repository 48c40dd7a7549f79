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
    Counter& other_families = group.counter(
        "other_families", "BGP updates ignored because Weir does not read their address family");
    Counter& malformed =
        group.loss("malformed_messages", "BMP messages or MRT records that could not be read");
    Counter& refused = group.loss(
        "refused_routes",
        "BGP routes not stored because of 'max_routes', 'max_memory' or the limit on BGP peers");
    Counter& connections = group.counter("connections", "BMP connections that were accepted");
    Counter& connections_refused = group.counter(
        "connections_refused",
        "BMP connections refused because the router is not in 'allow', or at 'max_routers'");
    Counter& loaded_routers = group.gauge(
        "loaded_routers", "Routers whose initial routing table has been received in full");
    Fill memory{group, "table_octets", "Memory of the BGP routes, limited by 'max_memory'"};
};

}  // namespace weir::routes
