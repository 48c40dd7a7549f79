#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/error.hpp"
#include "core/time.hpp"
#include "net/address.hpp"

namespace weir::routes {

/// One entry of `routes`.
struct Settings {
    std::string name;
    Location where;
    std::optional<net::Endpoint> station;  // or else there is a dump
    std::filesystem::path dump;

    std::vector<net::Prefix> allow;                  // empty allows all
    std::map<net::Address, net::Address> router_of;  // by exporter
    std::vector<net::Address> fallbacks;
    Millis keep = 0;  // routes of a peer that is down
    u64 max_routers = 256;
    u64 max_routes = 20'000'000;  // of each router
    u64 max_memory = u64{8} << 30;
};

}  // namespace weir::routes
