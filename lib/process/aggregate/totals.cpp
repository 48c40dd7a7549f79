#include "process/aggregate/totals.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "ipfix/iana.hpp"

namespace weir::process::aggregate {
namespace {

/// The fields that tell flows apart, and stay the same in all records of one. A vendor's may be
/// counters, so they count only as keys, or where there are no addresses to go by.
std::vector<record::FieldName> identifying_fields(const Spec& spec, const ipfix::Layout& layout) {
    constexpr std::array changing{ie::flowEndReason, ie::firewallEvent, ie::natEvent,
                                  ie::forwardingStatus, ie::biflowDirection};
    const bool has_addresses =
        std::ranges::any_of(layout.fields(), ipfix::is_address, &ipfix::Field::type);
    std::vector<record::FieldName> names;
    for (const ipfix::Field& field : layout.fields()) {
        const bool identifies =
            field.semantics == ipfix::Semantics::identifier || ipfix::is_address(field.type) ||
            field.type == ipfix::Type::mac_address || field.type == ipfix::Type::string ||
            field.element == ie::applicationId || field.element == ie::mplsTopLabelStackSection ||
            field.element == ie::mplsVpnRouteDistinguisher;
        const bool is_key = std::ranges::any_of(
            spec.keys, [&](const Key& key) { return key.field.stands_for(field.element); });
        if (field.known
                ? identifies && std::ranges::count(changing, ipfix::forward_of(field.element)) == 0
                : is_key || !has_addresses) {
            names.push_back({.elements = {field.element}, .type = field.type});
        }
    }
    std::ranges::sort(names, {}, &record::FieldName::elements);
    return names;
}

/// The totals of aggregates are gains already. Weir announces their keys, in domain 0.
bool holds_aggregates(const record::Envelope& envelope, const ipfix::Layout& layout) {
    const record::Source& source = *envelope.source;
    return source.outgoing_domain == 0 ||
           (source.incoming_domain == 0 && envelope.flow_keys_of(layout) != 0);
}

/// A narrow counter that was near its limit has wrapped; any other that fell has started anew.
u64 gain(u64 before, u64 now, u16 width) {
    const u64 largest = largest_uint(width);
    const bool wrapped = width >= 4 && width < 8 && before <= largest && before > largest / 4 * 3 &&
                         now < largest / 4;
    return now >= before ? now - before : wrapped ? (now - before) & largest : now;
}

}  // namespace

Totals::Binding::Binding(const Plan& plan, const ipfix::Layout& layout)
    : identity_(identifying_fields(plan.spec, layout), layout),
      start_(record::TimeColumn::bind(record::Edge::start, layout)),
      end_(record::TimeColumn::bind(record::Edge::end, layout)) {
    const bool counts_flows = std::ranges::any_of(
        std::array{ie::deltaFlowCount, ie::originalFlowsPresent, ie::originalFlowsInitiated,
                   ie::originalFlowsCompleted},
        [&](ipfix::ElementId element) { return layout.find(element) != nullptr; });
    for (std::size_t index = 0; index < plan.values.size() && !counts_flows; ++index) {
        const Value& value = plan.values[index].value;
        const ipfix::Field* field = value.field.find_in(layout);
        if (value.takes_latest_total && field != nullptr &&
            field->semantics == ipfix::Semantics::total_counter) {
            totals_.push_back({.value = index, .width = field->length});
        }
    }
    // The time of an event is no start.
    if (start_ && end_ && start_->field().element == end_->field().element) {
        start_.reset();
    }
}

u64 Totals::most_flows() const {
    return std::min(plan_.spec.max_keys, plan_.spec.max_memory / sizeof(FlowTable<Flow>::Entry));
}

Totals::Flow& Totals::flow_of(const Digest& key) {
    const Millis deadline = now_.steady + plan_.spec.lifetime;
    auto* entry = flows_.find(key);
    const bool is_new = entry == nullptr || entry->deadline <= now_.steady;
    if (entry == nullptr) {
        if (flows_.size() >= most_flows()) {
            flows_.evict([this](auto& /*oldest*/) { ++counters_.evicted; });
        }
        entry = &flows_.add(key, now_.steady, deadline);
    }
    if (is_new) {
        entry->value.end = 0;
        entry->value.latest.assign(plan_.values.size(), 0);
    }
    entry->deadline = deadline;
    return entry->value;
}

void Totals::reduce(const Binding& binding, const record::Batch& batch, record::Selection selection,
                    Rows& rows) {
    if (binding.totals_.empty()) [[likely]] {
        return;
    }
    flows_.expire(now_.steady, [](auto& /*ended*/) {});
    record::PerRecord<Digest> keys;
    record::PerRecord<Millis> starts{};
    record::PerRecord<Millis> ends{};
    keys.fill(seed_);
    binding.identity_.add_to(batch, selection, keys.data());
    if (binding.start_) {
        binding.start_->read(batch, selection, starts.data());
    }
    if (binding.end_) {
        binding.end_->read(batch, selection, ends.data());
    }
    batch.for_each_run(selection, [&](const record::Envelope& envelope, std::size_t at,
                                      std::size_t end) {
        const record::Source& source = *envelope.source;
        const record::Origin& origin = source.origin;
        for (at = holds_aggregates(envelope, *batch.layout) ? end : at; at < end; ++at) {
            keys[at].add(origin.exporter ? origin.exporter->address.hash() : source.handle.serial);
            keys[at].add(origin.domain);
            keys[at].add(source.has_vague_times ? 0 : starts[at]);
            Flow& flow = flow_of(keys[at]);
            // A start that is worked out anew for each record wavers by up to a second, as does the
            // end.
            const Millis slack = source.has_vague_times ? second : 0;
            if (starts[at] > flow.start + slack || flow.start > starts[at] + slack) {
                flow = {.start = starts[at], .latest = decltype(flow.latest)(plan_.values.size())};
            }
            const bool is_stale = ends[at] + slack < flow.end;
            flow.end = std::max(flow.end, ends[at]);
            for (const auto& [value, width] : binding.totals_) {
                u64& count = rows.word(plan_.values[value].word)[at];
                count = is_stale ? 0 : gain(std::exchange(flow.latest[value], count), count, width);
            }
        }
    });
    fill_.set(flows_.size(), most_flows());
}

}  // namespace weir::process::aggregate
