#include "app/control/route_listings.hpp"

#include <fmt/format.h>

#include "app/control/listing.hpp"
#include "app/print/report.hpp"
#include "process/enrich/spec.hpp"
#include "record/list_kind.hpp"
#include "record/literal.hpp"

namespace weir::app::control {
namespace {

using routes::Router;

net::Address address_in(const std::string& text) {
    const std::optional<net::Address> address = net::Address::parse(text);
    if (!address) {
        throw BadValue(quote(text) + " is not an IP address");
    }
    return *address;
}

std::string name_of(const routes::Settings& source, const Router& router) {
    return source.station ? router.address.text() : "file";
}

Json describe_router(const routes::Settings& source, const Router& router) {
    Json peers = Json::array();
    for (const std::shared_ptr<routes::Peer>& peer : router.peers()) {
        const char* const use = peer->usable != 0 || peer->routes == 0 ? "up" : "unused";
        const char* const rest = peer->usable != 0 ? "kept" : "down";
        peers.push_back(
            {{"address",
              peer->key.feed == routes::Feed::local ? Json() : Json(peer->key.address.text())},
             {"as", peer->as_number},
             {"feed", name_of(peer->key.feed)},
             {"route_distinguisher", routes::text_of_distinguisher(peer->key.distinguisher)},
             {"state", peer->is_down ? rest : use},
             {"routes", peer->routes}});
    }
    const char* const progress = router.is_loaded() ? "loaded" : "loading";
    return {
        {"source", source.name},     {"router", name_of(source, router)},
        {"name", router.name},       {"state", router.is_connected() ? progress : "disconnected"},
        {"routes", router.routes()}, {"peers", std::move(peers)}};
}

Json describe_route(const routes::Found& found, const net::Address& address, u64 distinguisher) {
    const routes::Route& route = *found.route;
    const auto number_if = [](bool has, u32 number) { return has ? Json(number) : Json(); };
    const net::Prefix prefix{.address = address,
                             .length = found.length + (address.is_v4() ? 96 : 0)};
    Json described{{"prefix", fmt::format("{}/{}", prefix.first().text(), found.length)},
                   {"route_distinguisher", routes::text_of_distinguisher(distinguisher)},
                   {"peer", text_of(route.peer->key)},
                   {"next_hop", route.next_hop.text()},
                   {"origin_as", number_if(route.origin_as != 0, route.origin_as)},
                   {"next_as", number_if(route.next_as != 0, route.next_as)},
                   {"local_pref", number_if((route.flags & routes::Route::has_local_pref) != 0,
                                            route.local_pref)},
                   {"med", number_if((route.flags & routes::Route::has_med) != 0, route.med)}};
    constexpr std::array names{"as_path", "communities", "extended_communities",
                               "large_communities"};
    for (std::size_t list = 0; list < names.size(); ++list) {
        const record::ListKind& kind =
            *record::kind_of_list(usual_list_of(static_cast<process::enrich::RouteColumn>(list)));
        std::string text;
        const std::size_t size = routes::item_sizes[list];
        for (Bytes rest = route.items(static_cast<routes::List>(list)); !rest.empty();
             rest = rest.subspan(size)) {
            kind.append_text(text.append(text.empty() ? "" : " "), rest.first(size));
        }
        described[names[list]] = text;
    }
    return described;
}

/// Without an exporter, the route of each router.
void add_routes(const routes::Settings& source, const routes::Rib& rib, const Request& request,
                Json& rows) {
    const net::Address address = address_in(request.address);
    const u64 distinguisher = request.distinguisher.empty()
                                  ? 0
                                  : record::route_distinguisher_literal(request.distinguisher);
    std::vector<const Router*> routers;
    if (request.exporter.empty()) {
        std::ranges::transform(rib.routers(), std::back_inserter(routers),
                               [](const auto& each) { return each.second.get(); });
    } else {
        routers = rib.directory().fallbacks;
        routers.insert(routers.begin(), rib.directory().find(address_in(request.exporter)));
        std::erase(routers, nullptr);
    }
    for (const Router* router : routers) {
        if (const routes::Found found = router->find(distinguisher, address, nullptr);
            found.route != nullptr) {
            Json& row = rows.emplace_back(describe_route(found, address, distinguisher));
            row["source"] = source.name;
            row["router"] = name_of(source, *router);
            if (!request.exporter.empty()) {
                return;
            }
        }
    }
}

std::string cell_of(const Json& value) {
    const std::string text = value.is_string() ? value.get<std::string>() : value.dump();
    return value.is_null() || text.empty() ? "-" : text;
}

std::string table_of_routers(const Json& routers) {
    Listing listing("<<<<><<<>",
                    {"SOURCE", "ROUTER", "NAME", "PEER", "AS", "FEED", "RD", "STATE", "ROUTES"});
    for (const Json& router : routers) {
        listing.add({cell_of(router["source"]), cell_of(router["router"]), cell_of(router["name"]),
                     "all", "-", "-", "-", cell_of(router["state"]),
                     grouped(router["routes"].get<u64>())});
        for (const Json& peer : router["peers"]) {
            listing.add({cell_of(router["source"]), cell_of(router["router"]),
                         cell_of(router["name"]), cell_of(peer["address"]), cell_of(peer["as"]),
                         cell_of(peer["feed"]), cell_of(peer["route_distinguisher"]),
                         cell_of(peer["state"]), grouped(peer["routes"].get<u64>())});
        }
    }
    return listing.text();
}

std::string table_of_routes(const Json& rows) {
    Listing listing("<<<<<<<",
                    {"SOURCE", "ROUTER", "PREFIX", "PEER", "NEXT HOP", "AS PATH", "COMMUNITIES"});
    for (const Json& row : rows) {
        std::string communities;
        for (const char* kind : {"communities", "extended_communities", "large_communities"}) {
            const auto& text = row[kind].get_ref<const std::string&>();
            communities += (communities.empty() || text.empty() ? "" : " ") + text;
        }
        listing.add({cell_of(row["source"]), cell_of(row["router"]), cell_of(row["prefix"]),
                     cell_of(row["peer"]), cell_of(row["next_hop"]), cell_of(row["as_path"]),
                     cell_of(communities)});
    }
    return rows.empty() ? "There is no route.\n" : listing.text();
}

}  // namespace

std::string list_routes(runtime::Engine& engine, const Request& request) {
    const std::shared_ptr<const runtime::Generation> running = engine.generation();
    Json rows = Json::array();
    for (const routes::Settings& source : running->compiled->config.routes) {
        routes::Rib& rib = engine.shared().ribs.of(source.name);
        const auto lock = rib.visit();
        if (!request.address.empty()) {
            add_routes(source, rib, request, rows);
            continue;
        }
        for (const auto& [address, router] : rib.routers()) {
            rows.push_back(describe_router(source, *router));
        }
    }
    if (request.json) {
        return json_text(rows);
    }
    return request.address.empty() ? table_of_routers(rows) : table_of_routes(rows);
}

}  // namespace weir::app::control
