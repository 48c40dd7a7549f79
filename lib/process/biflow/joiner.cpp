#include "process/biflow/joiner.hpp"

#include <algorithm>
#include <array>
#include <cstring>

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

/// A field grows by at most eight octets, as does its place in the template.
std::size_t share_of_biflow(const ipfix::Layout& layout, std::size_t size) {
    return size + (8 * layout.fields().size()) + 4;
}

/// Copies part of a held record in whole vectors, and returns the end of the copy.
u8* append(u8* to, const u8* from, std::size_t size) {
    std::size_t at = 0;
    do {
        std::memcpy(to + at, from + at, HeldRecords::slack);
        at += HeldRecords::slack;
    } while (at < size);
    return to + size;
}

}  // namespace

Joiner::Joiner(std::span<const record::FieldName> keys, const StageContext& context)
    : keys_(keys),
      layouts_(context.layouts),
      unreversed_(context.counters.counter("unreversed",
                                           "Biflows that omit the enterprise fields of their "
                                           "reverse direction, which have no reverse form")),
      end_(octets_.extend((2 * ipfix::largest_message) + HeldRecords::slack)),
      writer_(context.next) {}

bool Joiner::can_join(const HeldRecords::Record& one, const HeldRecords::Record& other) {
    return share_of_biflow(one.layout, one.octets.size()) +
               share_of_biflow(other.layout, other.octets.size()) <=
           ipfix::largest_record;
}

void Joiner::expect(const record::Batch& batch) {
    const std::size_t longest = batch.sizes == nullptr
                                    ? batch.layout->min_size()
                                    : *std::max_element(batch.sizes, batch.sizes + batch.count);
    can_join_all_ &= 2 * share_of_biflow(*batch.layout, longest) <= ipfix::largest_record;
}

bool Joiner::has_reverse(ipfix::ElementId element) const {
    return is_reversible(element) && std::ranges::none_of(keys_, [&](const record::FieldName& key) {
               return key.stands_for(element);
           });
}

const Joiner::Plan& Joiner::plan_for(const ipfix::Layout& forward, const ipfix::Layout& reverse) {
    constexpr std::size_t most_plans = 1024;
    const std::pair serials(forward.handle().serial, reverse.handle().serial);
    if (serials == latest_serials_) [[likely]] {
        return *latest_plan_;
    }
    auto known = plans_.find(serials);
    if (known == plans_.end()) {
        if (plans_.size() >= most_plans) {
            flush();
            plans_.clear();
        }
        known = plans_.emplace(serials, make_plan(forward, reverse)).first;
    }
    latest_serials_ = serials;
    latest_plan_ = &known->second;
    return known->second;
}

Joiner::Plan Joiner::make_plan(const ipfix::Layout& forward, const ipfix::Layout& reverse) const {
    Plan plan;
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
    if (end_ > octets_.data() + ipfix::largest_message) {
        flush();
    }
    u8* const start = end_;
    const u8* const from = reverse.octets.data();
    u8* to = append(start, forward.octets.data(), forward.octets.size());
    for (const auto& [first, last, is_delta_time] : plan.parts) {
        const Bytes value = reverse.layout.value(from, *last);
        if (is_delta_time) [[unlikely]] {
            const u64 exported = reverse.envelope.export_time * u64{1'000'000};
            store64(std::exchange(to, to + sizeof(u64)),
                    record::encode_time(ipfix::Type::date_time_microseconds,
                                        (exported - std::min(load_uint(value), exported)) * 1000));
        } else {
            const u8* const begin = reverse.layout.locate(from, *first);
            to = append(to, begin, value.data() + value.size() - begin);
        }
    }
    *to++ = static_cast<u8>(direction);
    end_ = to;
    record::Envelope envelope = forward.envelope;
    envelope.flow_keys = envelope.flow_keys_of(forward.layout);
    writer_.add(*plan.layout, envelope, {start, to});
    unreversed_ += plan.omits_fields ? 1 : 0;
}

void Joiner::flush() {
    writer_.flush();
    end_ = octets_.data();
}

}  // namespace weir::process::biflow
