#include "routes/rib.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace weir::routes {

Rib::Rib(std::string name, CounterRegistry& counters)
    : lease(counters.lease()),
      common{.counters = {lease->group({"routes", name})}},
      name_(std::move(name)),
      registry_(counters) {}

void Rib::configure(const Settings& settings) {
    common.settings = settings;
    publish();
}

Router* Rib::admit(const net::Address& address) {
    if (!routers_.contains(address)) {
        if (routers_.size() >= common.settings.max_routers) {
            return nullptr;
        }
        routers_[address] = std::make_shared<Router>(address, common);
        publish();
    }
    return routers_[address].get();
}

std::shared_ptr<Router> Rib::begin_dump(const Settings& settings) {
    const auto lock = visit();
    common.settings.max_routes = settings.max_routes;
    common.settings.max_memory = settings.max_memory;
    const auto dump = std::make_shared<Router>(net::Address(), common, common.memory.octets());
    dumps_[dump.get()] = dump;
    return {dump.get(), [this](Router* unwanted) {
                const auto own_lock = visit();
                dumps_.erase(unwanted);
            }};
}

void Rib::replace_all(const std::shared_ptr<Router>& dump) {
    for (auto& [address, router] : std::exchange(routers_, {})) {
        common.memory.retire(std::move(router));
    }
    if (dump) {
        dump->connect();
        dump->keep_house(steady_millis());
        dump->set_loaded();
        routers_.emplace(net::Address(), dumps_.at(dump.get()));
        dumps_.erase(dump.get());
    }
    publish();
    next_count_ = 0;
    keep_house(steady_millis());
}

/// What the configuration says comes first, then a router's BMP address, and then its identifiers.
void Rib::publish() {
    auto fresh = std::make_shared<Directory>();
    const auto router_at = [this](const net::Address& address) {
        const auto found = routers_.find(address);
        return found == routers_.end() ? nullptr : found->second.get();
    };
    for (const auto& [exporter, address] : common.settings.router_of) {
        fresh->by_exporter.emplace(exporter, router_at(address));
    }
    for (const auto& [address, router] : routers_) {
        fresh->by_exporter.emplace(address, router.get());
    }
    for (const auto& [address, router] : routers_) {
        for (const net::Address& identifier : router->identifiers) {
            fresh->by_exporter.emplace(identifier, router.get());
        }
    }
    std::ranges::transform(common.settings.fallbacks, std::back_inserter(fresh->fallbacks),
                           router_at);
    fresh->fallbacks.push_back(router_at({}));  // that of a dump
    std::erase(fresh->fallbacks, nullptr);
    fresh->lacks_fallback = lacks_fallback();
    fresh->expects_routers = expects_routers();
    directory_.store(fresh.get(), std::memory_order_release);
    common.memory.retire(std::exchange(published_, std::move(fresh)));
}

bool Rib::lacks_fallback() const {
    return std::ranges::any_of(common.settings.fallbacks, [this](const net::Address& address) {
        const auto found = routers_.find(address);
        return found == routers_.end() || !found->second->is_loaded();
    });
}

/// Nothing tells which exporters have BMP. After a start, their routers may back off for minutes.
bool Rib::expects_routers() const {
    constexpr Millis longest_back_off = 15 * minute;
    const bool is_starting =
        common.settings.station && steady_millis() < began_at_ + longest_back_off;
    return common.settings.fallbacks.empty() &&
           (is_starting || std::ranges::none_of(routers_, [](const auto& each) {
                return each.second->is_loaded();
            }));
}

void Rib::keep_house(Millis now) {
    std::size_t identifiers = 0;
    u64 loaded = 0;
    std::vector<std::shared_ptr<Router>> leaving;  // not retired before they are unlinked
    const std::size_t gone = std::erase_if(routers_, [&](const auto& each) {
        const bool is_needed = each.second->keep_house(now);
        identifiers += each.second->identifiers.size();
        loaded += is_needed && each.second->is_loaded() ? 1 : 0;
        if (!is_needed) {
            leaving.push_back(each.second);
        }
        return !is_needed;
    });
    if (std::exchange(known_identifiers_, identifiers) != identifiers || gone != 0 ||
        published_->lacks_fallback != lacks_fallback() ||
        published_->expects_routers != expects_routers()) {
        publish();
    }
    for (std::shared_ptr<Router>& router : leaving) {
        common.memory.retire(std::move(router));
    }
    common.memory.collect();
    common.counters.loaded_routers.set(loaded);
    common.counters.memory.set(common.memory.octets(), common.settings.max_memory);
    if (now >= next_count_) {
        next_count_ = now + 250;
        show_counts();
    }
}

/// The gauges of a router or a peer end with it.
void Rib::show_counts() {
    constexpr std::size_t most_peers_shown = 200;
    struct Level {
        std::string_view name;
        std::string_view help;
        u64 value;
    };
    std::map<CounterPath, Gauges> earlier = std::exchange(gauges_, {});
    const auto show = [&](const CounterPath& path, std::initializer_list<Level> levels) {
        gauges_.insert(earlier.extract(path));
        Gauges& gauges = gauges_[path];
        if (!gauges.lease) {
            gauges.lease = registry_.lease();
            CounterGroup& group = gauges.lease->group(path);
            for (const Level& level : levels) {
                gauges.levels.push_back(&group.gauge(level.name, level.help));
            }
        }
        for (const Level& level : levels) {
            gauges.levels[&level - levels.begin()]->set(level.value);
        }
    };
    for (const auto& [address, router] : routers_) {
        CounterPath path{"routes", name_, "routers",
                         common.settings.station ? address.text() : "file"};
        show(path,
             {{"routes", "BGP routes that the router has reported", router->routes()},
              {"peer_feeds",
               "Route feeds that the router reports: those of its BGP neighbours, and its Loc-RIB",
               router->peers().size()},
              {"connected", "1 while the router's BMP connection is open",
               router->is_connected() ? 1U : 0U},
              {"loaded", "1 once the router's initial routing table has been received in full",
               router->is_loaded() ? 1U : 0U}});
        path.insert(path.end(), {"peers", ""});
        std::size_t shown = 0;
        for (const std::shared_ptr<Peer>& peer : router->peers()) {
            if (shown++ == most_peers_shown) {
                break;
            }
            path.back() = text_of(peer->key);
            show(path, {{"routes", "BGP routes in this feed from one of the router's neighbours",
                         peer->routes},
                        {"up",
                         "1 while the BGP neighbour's feed is up; 0 while it is down and Weir "
                         "keeps its old routes",
                         peer->is_down ? 0U : 1U}});
        }
    }
}

std::string text_of_distinguisher(u64 distinguisher) {
    const u64 type = distinguisher >> 48;
    const auto middle = static_cast<u32>(distinguisher >> 16);
    if (type == 0) {
        return fmt::format("{}:{}", distinguisher >> 32, static_cast<u32>(distinguisher));
    }
    return type > 2
               ? fmt::format("{:016x}", distinguisher)
               : fmt::format("{}:{}",
                             type == 1 ? net::Address::v4(middle).text() : std::to_string(middle),
                             static_cast<u16>(distinguisher));
}

std::string text_of(const PeerKey& key) {
    const std::string identifier =
        key.identifier == 0 ? "" : '%' + net::Address::v4(key.identifier).text();
    return fmt::format(
        "{}{}{}", key.feed == Feed::local ? "" : key.address.text() + identifier + ' ',
        name_of(key.feed),
        key.distinguisher == 0 ? "" : ' ' + text_of_distinguisher(key.distinguisher));
}

}  // namespace weir::routes
