#include "process/biflow/joiner.hpp"

#include <algorithm>
#include <array>

#include "ipfix/iana.hpp"
#include "record/value.hpp"

namespace weir::process::biflow {
namespace {

/// RFC 5103 section 6.1, and the later elements that are about a process rather than a direction.
bool is_reversible(ipfix::ElementId element) {
    constexpr std::array<std::pair<u16, u16>, 12> others{{{40, 42},
                                                          {130, 131},
                                                          {137, 137},
                                                          {143, 145},
                                                          {148, 149},
                                                          {160, 160},
                                                          {163, 168},
                                                          {173, 173},
                                                          {210, 217},
                                                          {239, 239},
                                                          {300, 300},
                                                          {403, 407}}};
    return std::ranges::none_of(others,
                                [&](const auto& ids) {
                                    return element.id >= ids.first && element.id <= ids.second;
                                }) &&
           !record::SamplingFields::concerns(element) && element != ie::ipVersion;
}

}  // namespace

Joiner::Joiner(std::span<const record::FieldName> keys, const StageContext& context)
    : keys_(keys),
      layouts_(context.layouts),
      unreversed_(context.counters.counter(
          "unreversed", "Biflows without the reverse record's enterprise fields")),
      writer_(context.next) {
    octets_.reserve(2 * ipfix::largest_message);
}

bool Joiner::can_join(const HeldRecords::Record& one, const HeldRecords::Record& other) {
    // A field grows by at most eight octets, as does its place in the template.
    const std::size_t growth = 8 * (one.layout.fields().size() + other.layout.fields().size() + 1);
    return one.octets.size() + other.octets.size() + growth <= ipfix::largest_record;
}

bool Joiner::has_reverse(ipfix::ElementId element) const {
    return is_reversible(element) && std::ranges::none_of(keys_, [&](const record::FieldName& key) {
               return key.stands_for(element);
           });
}

const Joiner::Plan& Joiner::plan_for(const ipfix::Layout& forward, const ipfix::Layout& reverse) {
    constexpr std::size_t most_plans = 1024;
    const std::pair serials(forward.handle().serial, reverse.handle().serial);
    if (const auto known = plans_.find(serials); known != plans_.end()) [[likely]] {
        return known->second;
    }
    if (plans_.size() >= most_plans) {
        flush();
        plans_.clear();
    }
    Plan& plan = plans_[serials];
    std::vector<ipfix::FieldSpec> fields;
    std::ranges::transform(forward.fields(), std::back_inserter(fields), &ipfix::Field::spec);
    for (const ipfix::Field& field : reverse.fields()) {
        plan.omits_fields |= field.element.enterprise != 0;
        if (field.element.enterprise != 0 || !has_reverse(field.element)) {
            continue;
        }
        const bool is_start = field.element == ie::flowStartDeltaMicroseconds;
        const bool is_delta = (is_start || field.element == ie::flowEndDeltaMicroseconds) &&
                              ipfix::is_readable(field.type, field.length);
        const ipfix::ElementId absolute =
            is_start ? ie::flowStartMicroseconds : ie::flowEndMicroseconds;
        fields.push_back({.element = {.enterprise = ipfix::reverse_enterprise,
                                      .id = is_delta ? absolute.id : field.element.id},
                          .length = is_delta ? u16{8} : field.length});
        if (!is_delta && !plan.parts.empty() && !plan.parts.back().is_delta_time &&
            plan.parts.back().last + 1 == &field) {
            plan.parts.back().last = &field;
        } else {
            plan.parts.push_back({.first = &field, .last = &field, .is_delta_time = is_delta});
        }
    }
    fields.push_back({.element = ie::biflowDirection, .length = 1});
    plan.layout = layouts_.intern(fields);
    return plan;
}

void Joiner::join(const HeldRecords::Record& forward, const HeldRecords::Record& reverse,
                  Direction direction) {
    const Plan& plan = plan_for(forward.layout, reverse.layout);
    if (octets_.size() > ipfix::largest_message) {
        flush();  // before the records would move
    }
    const std::size_t start = octets_.size();
    append_bytes(octets_, forward.octets);
    for (const auto& [first, last, is_delta_time] : plan.parts) {
        const Bytes value = reverse.layout.value(reverse.octets.data(), *last);
        if (is_delta_time) {
            const u64 exported = reverse.envelope.export_time * u64{1'000'000};
            append_uint(
                octets_, 8,
                record::encode_time(ipfix::Type::date_time_microseconds,
                                    (exported - std::min(load_uint(value), exported)) * 1000));
        } else {
            append_bytes(octets_, {reverse.layout.locate(reverse.octets.data(), *first),
                                   value.data() + value.size()});
        }
    }
    octets_.push_back(static_cast<u8>(direction));
    record::Envelope envelope = forward.envelope;
    envelope.flow_keys = envelope.flow_keys_of(forward.layout);
    writer_.add(*plan.layout, envelope, Bytes(octets_).subspan(start));
    unreversed_ += plan.omits_fields ? 1 : 0;
}

void Joiner::flush() {
    writer_.flush();
    octets_.clear();
}

}  // namespace weir::process::biflow
