#include "config/routes.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/text.hpp"

namespace weir::config {
namespace {

net::Address parse_one_address(const std::string& text) {
    const std::optional<net::Address> address = net::Address::parse(text);
    if (!address) {
        throw BadValue(quote(text) + " is not an IP address");
    }
    return *address;
}

void parse_station(const Setting& setting, routes::Settings& source) {
    for (const Setting& item : setting.items_of("allow")) {
        source.allow.push_back(item.parse(net::Prefix::parse));
    }
    if (const Setting* allow = setting.find("allow"); allow != nullptr && source.allow.empty()) {
        allow->fail("'allow' is empty; leave it out to allow all routers");
    }
    for (const Setting& item : setting.items_of("fallback")) {
        source.fallbacks.push_back(item.parse(parse_one_address));
    }
    for (const Setting& router : setting.items_of("routers")) {
        router.allow_only({"address", "exporters"});
        const net::Address address = router.require("address").parse(parse_one_address);
        for (const Setting& item : router.require("exporters").items()) {
            if (!source.router_of.emplace(item.parse(parse_one_address), address).second) {
                item.fail(fmt::format("the exporter {} is named twice", item.value));
            }
        }
    }
    if (const Setting* found = setting.find("keep")) {
        source.keep = found->duration(0, 366 * day);
    }
    if (const Setting* found = setting.find("max_routers")) {
        source.max_routers = found->integer(1, 65536);
    }
}

}  // namespace

routes::Settings parse_route_source(const Setting& setting, const Config& config) {
    constexpr std::string_view station = "bmp://";
    constexpr std::string_view dump = "file:";
    constexpr u16 usual_port = 1790;
    routes::Settings source{.name = setting.require("name").string(), .where = setting.where};
    if (!is_plain_name(source.name)) {
        setting.require("name").fail("'name' may hold only letters, digits, '_', '-' and '.'");
    }
    const Setting& url = setting.require("url");
    const std::string_view text = url.string();
    if (equal_ignoring_case(text.substr(0, station.size()), station)) {
        setting.allow_only({"name", "url", "allow", "routers", "fallback", "keep", "max_routers",
                            "max_routes", "max_memory"});
        source.station = blame(url.where, [&] {
            return net::Endpoint::parse(text.substr(station.size()), usual_port);
        });
        if (std::ranges::count(config.routes, source.station, &routes::Settings::station) != 0) {
            url.fail("another entry of 'routes' already listens on this address and port");
        }
        parse_station(setting, source);
    } else if (equal_ignoring_case(text.substr(0, dump.size()), dump) &&
               text.size() > dump.size()) {
        setting.allow_only({"name", "url", "max_routes", "max_memory"});
        source.dump = url.resolve(text.substr(dump.size()));
        source.max_routes = ~u64{0};  // a collector's dump has those of many routers
    } else {
        url.fail(R"(routes come from "bmp://ADDRESS:PORT", or from an MRT dump as "file:PATH")");
    }
    if (const Setting* found = setting.find("max_routes")) {
        source.max_routes = found->integer(1, u64{1} << 40);
    }
    if (const Setting* found = setting.find("max_memory")) {
        source.max_memory = found->size(u64{1} << 20, u64{1} << 42);
    }
    return source;
}

void check_route_users(const Config& config) {
    std::vector<std::string_view> names;
    std::ranges::transform(config.routes, std::back_inserter(names), &routes::Settings::name);
    for (const Pipeline& pipeline : config.pipelines) {
        for (const Setting& step : pipeline.steps) {
            const Setting* name = step.name == "enrich" ? step.find("routes") : nullptr;
            if (name != nullptr && std::ranges::count(names, name->string()) == 0) {
                name->fail(fmt::format("no entry of 'routes' is named {}{}", quote(name->string()),
                                       suggestion(name->string(), names)));
            }
        }
    }
}

}  // namespace weir::config
