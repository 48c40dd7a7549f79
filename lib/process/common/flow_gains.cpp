#include "process/common/flow_gains.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "ipfix/iana.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::process {
namespace {

constexpr u64 flow_created = 1;
constexpr u64 flow_deleted = 2;

const ipfix::Field* find_event(const ipfix::Layout& layout) {
    constexpr ipfix::ElementId asa_event{.enterprise = ipfix::netflow_high_types,
                                         .id = 40005 - 32768};
    const ipfix::Field* const event = layout.find(ie::firewallEvent);
    return event != nullptr ? event : layout.find(asa_event);
}

/// A firewall's templates differ from event to event in much, but not in this.
bool has_connection_id(const ipfix::Layout& layout) {
    return find_event(layout) != nullptr && layout.find(ie::flowId) != nullptr;
}

bool is_end_address(ipfix::ElementId element) {
    return element == ie::sourceIPv4Address || element == ie::sourceIPv6Address ||
           element == ie::destinationIPv4Address || element == ie::destinationIPv6Address;
}

bool has_ends(const ipfix::Layout& layout) {
    return std::ranges::count_if(layout.fields(), is_end_address, &ipfix::Field::element) >= 2;
}

/// The fields that tell flows apart, and stay the same in all records of one. A vendor's may be
/// counters, so they count only as keys, or where there are no addresses to go by.
std::vector<record::FieldName> identifying_fields(std::span<const record::FieldName* const> keys,
                                                  const ipfix::Layout& layout) {
    constexpr std::array changing{ie::flowEndReason, ie::firewallEvent, ie::natEvent,
                                  ie::forwardingStatus, ie::biflowDirection};
    // Beside the addresses and ports these add nothing, and `enrich` changes them with the routes.
    constexpr std::array routed{ie::bgpSourceAsNumber,       ie::bgpDestinationAsNumber,
                                ie::bgpNextAdjacentAsNumber, ie::bgpPrevAdjacentAsNumber,
                                ie::bgpNextHopIPv4Address,   ie::bgpNextHopIPv6Address};
    const bool has_ports = has_ends(layout) && layout.find(ie::sourceTransportPort) != nullptr &&
                           layout.find(ie::destinationTransportPort) != nullptr;
    const bool has_addresses =
        std::ranges::any_of(layout.fields(), ipfix::is_address, &ipfix::Field::type);
    const bool is_connection = has_connection_id(layout);
    std::vector<record::FieldName> names;
    for (const ipfix::Field& field : layout.fields()) {
        const bool identifies =
            field.semantics == ipfix::Semantics::identifier || ipfix::is_address(field.type) ||
            field.type == ipfix::Type::mac_address || field.type == ipfix::Type::string ||
            field.element == ie::applicationId || field.element == ie::mplsTopLabelStackSection ||
            field.element == ie::mplsVpnRouteDistinguisher;
        const ipfix::ElementId forward = ipfix::forward_of(field.element);
        const bool changes = std::ranges::count(changing, forward) != 0 ||
                             (has_ports && std::ranges::count(routed, forward) != 0);
        const bool is_key = std::ranges::any_of(
            keys, [&](const record::FieldName* key) { return key->stands_for(field.element); });
        if (is_connection ? field.element == ie::flowId || is_end_address(field.element)
            : field.known ? identifies && !changes
                          : is_key || !has_addresses) {
            names.push_back({.elements = {field.element}, .type = field.type});
        }
    }
    std::ranges::sort(names, {}, &record::FieldName::elements);
    return names;
}

/// A narrow counter that was near its limit has wrapped; any other that fell has started anew.
u64 gain(u64 before, u64 now, u16 width) {
    const u64 largest = largest_uint(width);
    const bool wrapped = width >= 4 && width < 8 && before <= largest && before > largest / 4 * 3 &&
                         now < largest / 4;
    return now >= before ? now - before : wrapped ? (now - before) & largest : now;
}

}  // namespace

FlowGains::Binding::Binding(std::span<const record::FieldName* const> counters,
                            std::span<const record::FieldName* const> keys,
                            const ipfix::Layout& layout)
    : layout_(layout),
      has_connection_id_(has_connection_id(layout)),
      event_(record::NumberColumn::bind(find_event(layout))),
      identifying_(identifying_fields(keys, layout)),
      start_(record::TimeColumn::bind(record::Edge::start, layout)),
      end_(record::TimeColumn::bind(record::Edge::end, layout)) {
    constexpr std::array two_way{ie::initiatorOctets, ie::responderOctets, ie::initiatorPackets,
                                 ie::responderPackets};
    const bool counts_flows = std::ranges::any_of(
        std::array{ie::deltaFlowCount, ie::originalFlowsPresent, ie::originalFlowsInitiated,
                   ie::originalFlowsCompleted},
        [&](ipfix::ElementId element) { return layout.find(element) != nullptr; });
    for (const record::FieldName* counter : counters) {
        columns_.add(as_bytes(counter == nullptr ? std::string_view() : counter->text));
    }
    for (std::size_t index = 0; index < counters.size() && !counts_flows; ++index) {
        const auto column = counters[index] == nullptr
                                ? std::nullopt
                                : record::NumberColumn::bind(*counters[index], layout);
        const bool is_total =
            column && column->field().semantics == ipfix::Semantics::total_counter;
        if (is_total || (column && event_ && counters[index]->measures_traffic)) {
            counters_.push_back({.index = index,
                                 .width = column->width(),
                                 .is_total = is_total,
                                 .is_initiators_or_responders =
                                     std::ranges::count(two_way, column->field().element) != 0});
        }
    }
    // The time of an event is no start.
    if (start_ && end_ && start_->field().element == end_->field().element) {
        start_.reset();
    }
    if (has_connection_id(layout)) {
        start_.swap(connection_start_);
    }
}

/// Fields that steps have added do not count where the router's own suffice, so that a flow stays
/// the same when a reload or a table changes them.
const FlowGains::Binding::Identity& FlowGains::Binding::identity_for(
    const record::Envelope& envelope) const {
    constexpr std::size_t most_remembered = 256;
    const ipfix::Layout* const sent = envelope.source->templates.layout_of(envelope.template_id);
    const u64 serial = sent == nullptr ? 0 : sent->handle().serial;
    if (const auto known = identities_.find(serial); known != identities_.end()) [[likely]] {
        return known->second;
    }
    const bool is_whole =
        sent != nullptr &&
        std::ranges::all_of(identifying_fields({}, *sent), [this](const record::FieldName& name) {
            return record::SamplingFields::concerns(name.elements.front()) ||
                   name.find_in(layout_) != nullptr;
        });
    std::vector<record::FieldName> names = identifying_;
    if (is_whole && has_ends(*sent)) {
        std::erase_if(names, [&](const auto& name) { return name.find_in(*sent) == nullptr; });
    }
    if (identities_.size() == most_remembered) {
        identities_.clear();
    }
    return identities_.emplace(serial, Identity{.columns = {names, layout_}, .is_whole = is_whole})
        .first->second;
}

bool FlowGains::Binding::Counter::repeats_in(const record::Source& source) const {
    return is_total || source.teardown == record::Teardown::total ||
           (source.teardown == record::Teardown::by_element && is_initiators_or_responders);
}

FlowGains::FlowGains(const Limits& limits, const StageContext& context, Counter* unreduced)
    : lifetime_(limits.lifetime),
      most_flows_(std::min(limits.flows, limits.memory / FollowedFlows::Table::octets_per_entry)),
      now_(context.now),
      followed_(context.followed_flows),
      seed_(followed_ == nullptr ? Digest::from_secret() : followed_->seed()),
      flows_(followed_ == nullptr ? std::make_shared<FollowedFlows::Table>(lifetime_)
                                  : followed_->table_for(context.place, lifetime_)),
      evicted_(context.counters.loss(
          "evicted",
          "Flows whose last total counters were forgotten at a table limit, so "
          "that their traffic may be counted twice")),
      older_than_recall_(context.counters.loss(
          "older_than_recall",
          "Firewall connections that may have begun before the messages recalled from Kafka, so "
          "that their earlier updates may be counted twice")),
      unreduced_(unreduced),
      fill_(context.counters, "followed_flows",
            "Flows whose last total counters are remembered, in order to compute deltas") {
    seed_.add(as_bytes(context.place));
}

FollowedFlows::Table::Entry& FlowGains::flow_of(const Digest& key) {
    const Millis deadline = now_.steady + lifetime_;
    auto* entry = flows_->find(key);
    const bool is_new = entry == nullptr || entry->deadline <= now_.steady;
    if (entry == nullptr) {
        if (flows_->size() >= most_flows_) {
            flows_->evict(
                [this](auto& oldest) { evicted_ += oldest.value.totals.latest.empty() ? 0 : 1; });
        }
        entry = &flows_->add(key, now_.steady, deadline);
    }
    entry->deadline = deadline;
    if (const SavedTotals::Entry* earlier = is_new ? find_earlier(key) : nullptr) {
        followed_->take_over(*entry, *earlier);
    } else if (is_new) {
        entry->value.totals = {};
    }
    return *entry;
}

/// A teardown needs all of its connection's updates, and a recall has only those of one lifetime.
void FlowGains::check_history(const Binding& binding, const record::Batch& batch, u16 index,
                              u64 event, bool is_recalled, FollowedFlows::Flow& flow) {
    if (!binding.event_ || !flow.superseded) {
        return;
    }
    Millis& recalled_at = flow.superseded->recalled_at;
    if (flow.totals.latest.empty()) {
        recalled_at = is_recalled && event != flow_created ? now_.wall : 0;
    } else if (event == flow_deleted && recalled_at != 0 && !is_recalled) {
        Millis start = 0;
        if (binding.connection_start_) {
            binding.connection_start_->read(batch, {&index, 1}, &start);
        }
        older_than_recall_ += start + lifetime_ < recalled_at ? 1 : 0;
    }
}

void FlowGains::take_gains(const Binding& binding, const record::Source& source, FlowTotals& flow,
                           const Sighting& seen, std::span<u64* const> columns, std::size_t row) {
    if (seen.start > flow.start + seen.slack || flow.start > seen.start + seen.slack) {
        flow = {.start = seen.start, .arrival = flow.arrival, .input = flow.input};
    }
    flow.latest.resize(columns.size());
    const bool is_stale = seen.end + seen.slack < flow.end;
    flow.end = std::max(flow.end, seen.end);
    for (const Binding::Counter& counter : binding.counters_) {
        u64& count = columns[counter.index][row];
        u64& latest = flow.latest[counter.index];
        if (counter.is_total) {
            count = is_stale ? 0 : gain(std::exchange(latest, count), count, counter.width);
        } else if (seen.is_thinned) {
            // With updates missing, only the teardowns make a fair sample.
            count = seen.is_teardown || !counter.repeats_in(source) ? count : 0;
        } else if (!seen.is_teardown) {
            latest += count;
        } else if (counter.repeats_in(source)) {
            count = gain(latest, count, sizeof count);
        }
    }
    if (seen.is_teardown) {
        flow.latest.clear();
    }
}

void FlowGains::reduce(const Binding& binding, const record::Batch& batch,
                       record::Selection selection, std::span<u64* const> columns) {
    flows_->expire(now_.steady, [](auto& /*ended*/) {});
    record::PerRecord<Digest> keys;
    record::PerRecord<Millis> starts{};
    record::PerRecord<Millis> ends{};
    record::PerRecord<u64> events{};
    Digest seed = seed_;
    seed.add(binding.columns_);
    keys.fill(seed);
    if (binding.start_) {
        binding.start_->read(batch, selection, starts.data());
    }
    if (binding.end_) {
        binding.end_->read(batch, selection, ends.data());
    }
    if (binding.event_) {
        binding.event_->read(batch, selection, events.data());
    }
    record::PerRecord<u16> rows;  // whose counters may repeat
    record::PerRecord<const record::Envelope*> envelopes;
    std::size_t count = 0;
    batch.for_each_run(
        selection, [&](const record::Envelope& envelope, std::size_t at, std::size_t end) {
            const record::Source& source = *envelope.source;
            const record::Origin& origin = source.origin;
            // The totals of aggregates are gains already.
            if (envelope.holds_aggregates(*batch.layout) || envelope.is_followed ||
                std::ranges::none_of(binding.counters_,
                                     [&](auto& each) { return each.repeats_in(source); })) {
                return;
            }
            const Binding::Identity& identity = binding.identity_for(envelope);
            if (unreduced_ != nullptr && !binding.has_connection_id_ &&
                (!identity.is_whole || envelope.anonymizer != nullptr)) {
                *unreduced_ += envelope.is_recalled ? 0 : end - at;
                return;
            }
            identity.columns.add_to(batch, selection.subspan(at, end - at), &keys[at]);
            const u64 router = origin.exporter ? origin.exporter->address.hash() : source.identity;
            for (; at < end; ++at) {
                keys[at].add(router);
                keys[at].add(origin.domain);
                keys[at].add(source.has_vague_times ? 0 : starts[at]);
                envelopes[count] = &envelope;
                rows[count++] = static_cast<u16>(at);
            }
        });
    const auto follow = [&](std::size_t number) {
        const u16 at = rows[number];
        const record::Envelope& envelope = *envelopes[number];
        const bool is_teardown = events[at] == flow_deleted;
        if (is_teardown && flows_->find(keys[at]) == nullptr && find_earlier(keys[at]) == nullptr) {
            return;
        }
        FollowedFlows::Table::Entry& flow = flow_of(keys[at]);
        if (followed_ != nullptr) {
            followed_->begin_change(flow.value, envelope, lifetime_);
        }
        check_history(binding, batch, selection[at], events[at], envelope.is_recalled, flow.value);
        // Times that are worked out anew for each record waver by up to a second.
        take_gains(binding, *envelope.source, flow.value.totals,
                   {.start = starts[at],
                    .end = ends[at],
                    .slack = envelope.source->has_vague_times ? second : 0,
                    .is_teardown = is_teardown,
                    .is_thinned = envelope.is_thinned},
                   columns, at);
        if (followed_ != nullptr) {
            followed_->end_change(flow);
        }
    };
    flows_->for_each_key(count, [&](std::size_t number) { return keys[rows[number]]; }, follow);
    fill_.set(flows_->size(), most_flows_);
}

}  // namespace weir::process
