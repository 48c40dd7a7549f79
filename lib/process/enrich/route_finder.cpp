#include "process/enrich/route_finder.hpp"

#include <algorithm>
#include <mutex>

#include "core/prefetch.hpp"
#include "ipfix/iana.hpp"

namespace weir::process::enrich {

using routes::PrefixTrie;
using routes::Router;

RouteFinder::Binding::Binding(const Spec& spec, const ipfix::Layout& layout) {
    if (!spec.vrf_ids.empty()) {
        distinguisher = layout.find(ie::mplsVpnRouteDistinguisher);
    }
    for (const record::FieldName& name : spec.vrf_ids) {
        if (const std::optional<record::NumberColumn> number =
                record::NumberColumn::bind(name, layout)) {
            vrf_ids.push_back({.number = *number, .key = {{&name, 1}, layout}});
        }
    }
    for (const ipfix::Field& field : layout.fields()) {
        if (spec.prefix && spec.prefix->field.stands_for(field.element) &&
            &field != layout.find(field.element) && (field.length == 4 || field.length == 16)) {
            inner_address = &field;
        }
    }
    // The next hop tells nothing of the way back to the source.
    if (spec.prefix && (spec.prefix->field.stands_for(ie::destinationIPv4Address) ||
                        spec.prefix->field.stands_for(ie::destinationIPv6Address))) {
        for (const ipfix::ElementId element :
             {ie::bgpNextHopIPv4Address, ie::bgpNextHopIPv6Address, ie::ipNextHopIPv4Address,
              ie::ipNextHopIPv6Address}) {
            next_hops.push_back(layout.find(element));
        }
        std::erase_if(next_hops, [](const ipfix::Field* field) {
            return field == nullptr || (field->length != 4 && field->length != 16);
        });
    }
}

RouteFinder::RouteFinder(const Spec& spec, const StageContext& context)
    : spec_(spec),
      rib_(context.ribs->of(spec.routes.value_or(""))),
      reader_(rib_.common.memory),
      early_(context.counters.counter(
          "early", "Flow records looked up before their router had sent its full routing table")),
      early_unmatched_(context.counters.loss("early_unmatched",
                                             "Flow records that matched no route, before their "
                                             "router had sent its full routing table")),
      unknown_router_(
          context.counters.counter("unknown_router",
                                   "Flow records not enriched because Weir has no routes from "
                                   "their exporter, and no 'fallback' router")),
      unknown_vrf_(context.counters.loss(
          "unknown_vrf",
          "Flow records not enriched because their exporter has not sent their VRF's route "
          "distinguisher; 'vpn = false' uses the global table")),
      values_(spec) {
    if (!spec.vrf_ids.empty()) {
        vrfs_.emplace(spec, context);
    }
}

void RouteFinder::learn(const record::Batch& options) {
    if (vrfs_) {
        vrfs_->learn(options);
    }
}

std::size_t RouteFinder::find(const Flows& flows, std::span<record::PerRecord<Bytes>> columns) {
    const Binding& binding = bindings_.get(flows.view.layout->handle(), [&] {
        return std::make_unique<Binding>(spec_, *flows.view.layout);
    });
    find_tables(binding, flows);
    if (binding.inner_address != nullptr) {
        take_inner_addresses(*binding.inner_address, flows);
    }
    const std::scoped_lock reading(reader_);
    const routes::Directory& directory = rib_.directory();
    find_routers(directory, flows);
    std::size_t found = 0;
    for (std::size_t begin = 0; begin < flows.selection.size(); begin += PrefixTrie::most_queries) {
        found += find_slice(directory, binding, flows, begin, columns);
    }
    return found;
}

/// The record's own distinguisher comes first, and then that of whichever VRF is not the global
/// one.
void RouteFinder::find_tables(const Binding& binding, const Flows& flows) {
    const std::size_t count = flows.selection.size();
    std::fill_n(distinguishers_.begin(), count, 0);
    std::fill_n(lacks_table_.begin(), count, false);
    for (std::size_t at = 0; binding.distinguisher != nullptr && at < count; ++at) {
        const Bytes value = flows.view.layout->value(flows.view.records[flows.selection[at]],
                                                     *binding.distinguisher);
        distinguishers_[at] = value.size() == sizeof(u64) ? load64(value.data()) : 0;
    }
    for (const VrfId& id : binding.vrf_ids) {
        look_up_vrfs(id, flows);
    }
}

/// The global table could give a flow of an unknown VRF the route of a stranger.
void RouteFinder::look_up_vrfs(const VrfId& id, const Flows& flows) {
    constexpr u64 default_of_ios_xr = 0x60000000;
    const auto is_global = [](u64 number) { return number == 0 || number == default_of_ios_xr; };
    record::PerRecord<u64> numbers;
    id.number.read(flows.view, flows.selection, numbers.data());
    if (!vrfs_ ||
        std::all_of(numbers.begin(), numbers.begin() + std::ssize(flows.selection), is_global)) {
        return;
    }
    record::PerRecord<Digest> keys;
    std::fill_n(keys.begin(), flows.selection.size(), vrfs_->seed());
    id.key.add_to(flows.view, flows.selection, keys.data());
    flows.view.for_each_run(
        flows.selection, [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
            for (; at < end; ++at) {
                if (distinguishers_[at] == 0 && !lacks_table_[at] && !is_global(numbers[at])) {
                    const OptionsTable::Row* const row = vrfs_->find(*envelope.source, keys[at]);
                    lacks_table_[at] = row == nullptr || row->front().size() != sizeof(u64);
                    distinguishers_[at] = lacks_table_[at] ? 0 : load64(row->front().data());
                    unknown_vrf_ += lacks_table_[at] ? 1 : 0;
                }
            }
        });
}

/// A VPN's table has routes for the addresses inside an SRv6 tunnel. The outer are the provider's.
void RouteFinder::take_inner_addresses(const ipfix::Field& inner, const Flows& flows) const {
    for (std::size_t at = 0; at < flows.selection.size(); ++at) {
        const net::Address address = net::Address::load(
            flows.view.layout->value(flows.view.records[flows.selection[at]], inner));
        if (distinguishers_[at] != 0 && !address.is_unspecified()) {
            flows.addresses[at] = address;
        }
    }
}

void RouteFinder::find_routers(const routes::Directory& directory, const Flows& flows) {
    flows.view.for_each_run(
        flows.selection, [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
            const std::optional<net::Endpoint>& exporter = envelope.source->origin.exporter;
            const Router* router = exporter ? directory.find(exporter->address) : nullptr;
            const bool is_early =
                directory.is_early_for(exporter ? exporter->address : net::Address(), router);
            if (router == nullptr && !directory.fallbacks.empty()) {
                router = directory.fallbacks.front();
            }
            early_ += is_early ? end - at : 0;
            unknown_router_ += router == nullptr ? end - at : 0;
            std::fill(&routers_[at], routers_.data() + end, router);
            std::fill(&is_early_[at], is_early_.data() + end, is_early);
        });
}

std::size_t RouteFinder::find_slice(const routes::Directory& directory, const Binding& binding,
                                    const Flows& flows, std::size_t begin,
                                    std::span<record::PerRecord<Bytes>> columns) {
    const std::size_t count = std::min(PrefixTrie::most_queries, flows.selection.size() - begin);
    std::array<PrefixTrie::Query, PrefixTrie::most_queries> queries;
    for (std::size_t i = 0, at = begin; i < count; ++i, ++at) {
        queries[i].bits = PrefixTrie::Key::bits_of(flows.addresses[at]);
        queries[i].trie =
            routers_[at] == nullptr || lacks_table_[at]
                ? nullptr
                : routers_[at]->table(distinguishers_[at], !flows.addresses[at].is_v4());
    }
    PrefixTrie::find({queries.data(), count});
    for (const PrefixTrie::Query& query : std::span(queries).first(count)) {
        prefetch(routes::Paths(query.match.value).memory());
        prefetch(routes::Paths(query.match.value + cache_line).memory());
    }
    for (const PrefixTrie::Query& query : std::span(queries).first(count)) {
        if (const routes::Paths paths(query.match.value); paths.is_array()) {
            prefetch(paths.all().front().route);
        }
    }

    std::array<RouteValues::Hit, PrefixTrie::most_queries> hits;
    std::size_t found = 0;
    for (std::size_t i = 0, at = begin; i < count; ++i, ++at) {
        const PrefixTrie::Query& query = queries[i];
        const routes::Paths paths(query.match.value);
        routes::Found route{.route = static_cast<const routes::Route*>(paths.memory()),
                            .length = query.match.length};
        if (paths.is_array() || route.route == nullptr || !route.route->is_usable()) {
            net::Address hop;
            for (std::size_t field = 0; field < binding.next_hops.size() && hop.is_unspecified();
                 ++field) {
                hop = net::Address::load(flows.view.layout->value(
                    flows.view.records[flows.selection[at]], *binding.next_hops[field]));
            }
            const net::Address* const next_hop = hop.is_unspecified() ? nullptr : &hop;
            route = query.trie == nullptr
                        ? routes::Found()
                        : Router::choose(*query.trie, query.bits, query.match, next_hop);
            route = route.route != nullptr ? route : find_elsewhere(directory, flows, at, next_hop);
        }
        if (route.route == nullptr) {
            early_unmatched_ += is_early_[at] ? 1 : 0;
            continue;
        }
        // By its members, as GCC would copy a whole one through the stack, and stall on that.
        RouteValues::Hit& hit = hits[found++];
        hit.found.route = route.route;
        hit.found.length = route.length;
        hit.address = flows.addresses[at];
        hit.distinguisher = distinguishers_[at];
        hit.record = flows.indexes[flows.selection[at]];
    }
    values_.write({hits.data(), found}, columns);
    return found;
}

routes::Found RouteFinder::find_elsewhere(const routes::Directory& directory, const Flows& flows,
                                          std::size_t at, const net::Address* next_hop) const {
    for (const Router* router : directory.fallbacks) {
        if (router != routers_[at] && !lacks_table_[at]) {
            if (const routes::Found found =
                    router->find(distinguishers_[at], flows.addresses[at], next_hop);
                found.route != nullptr) {
                return found;
            }
        }
    }
    return {};
}

}  // namespace weir::process::enrich
