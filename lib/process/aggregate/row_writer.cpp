#include "process/aggregate/row_writer.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"
#include "record/value.hpp"

namespace weir::process::aggregate {
namespace {

std::optional<ipfix::ElementId> prefix_length_element(ipfix::ElementId address) {
    constexpr std::array<std::pair<ipfix::ElementId, ipfix::ElementId>, 4> pairs{{
        {ie::sourceIPv4Address, ie::sourceIPv4PrefixLength},
        {ie::destinationIPv4Address, ie::destinationIPv4PrefixLength},
        {ie::sourceIPv6Address, ie::sourceIPv6PrefixLength},
        {ie::destinationIPv6Address, ie::destinationIPv6PrefixLength},
    }};
    const auto* found = std::ranges::find(pairs, address, [](auto& pair) { return pair.first; });
    return found == pairs.end() ? std::nullopt : std::optional(found->second);
}

/// The nearest number that a field of this width holds.
u64 saturate(u64 number, ipfix::Type type, u16 width) {
    if (!ipfix::is_signed(type)) {
        return std::min(number, largest_uint(width));
    }
    const auto most = static_cast<i64>(largest_uint(width) / 2);
    return static_cast<u64>(std::clamp(static_cast<i64>(number), -most - 1, most));
}

}  // namespace

RowWriter::RowWriter(const Plan& plan, const StageContext& context, Counters& counters)
    : plan_(plan), context_(context), counters_(counters), sorter_(context.layouts) {
    for (const Key& key : plan.spec.keys) {
        configured_.push_back(key.field.elements.front());
    }
    for (const Value& value : plan.spec.values) {
        configured_.push_back(value.output);
    }
    std::ranges::sort(configured_);
    if (plan.points() != nullptr) {
        point_list_.emplace(plan.spec, context);
    }
    const Distribution method = plan.spec.distribution;
    envelope_ = {.source = &context.mediator,
                 .anonymizer = context.anonymizer,
                 .distribution = method == Distribution::start ? u8{0} : static_cast<u8>(method)};
}

void RowWriter::add(const u64* row, const Circumstances& circumstances) {
    if (pending_++ == 0) {
        envelope_.arrival = std::max(envelope_.arrival + 1, context_.now.steady * 1'000'000);
        envelope_.export_time = static_cast<u32>(context_.shown_time() / second);
    }
    const auto fields_so_far = [this] {
        return record_.fields().size() >= 64 ? ~u64{0} : (u64{1} << record_.fields().size()) - 1;
    };
    record_.clear();
    if (plan_.spec.composition != Composition::none) {
        record_.add_number(ie::flowStartMilliseconds, 8, circumstances.start);
        record_.add_number(ie::flowEndMilliseconds, 8, circumstances.end);
    }
    const u64 times = fields_so_far();
    for (const KeyPlan& key :
         std::span(plan_.keys).first(circumstances.is_remainder ? 0 : plan_.keys.size())) {
        add_key(key, row);
    }
    envelope_.flow_keys = fields_so_far() & ~times;
    for (const ValuePlan& value : plan_.values) {
        if (value.value.function == Function::mean) {
            add_mean(value, row);
        } else if (value.value.function != Function::distinct || !circumstances.is_remainder) {
            add_value(value, row);
        }
    }
    if (circumstances.end_reason != 0 &&
        !std::ranges::binary_search(configured_, ie::flowEndReason)) {
        record_.add_number(ie::flowEndReason, 1, circumstances.end_reason);
    }
    if (!circumstances.points.empty()) {
        counters_.lists_cut += circumstances.points.size() > plan_.spec.max_points ? 1 : 0;
        record_.add_variable(ie::subTemplateMultiList, point_list_->encode(circumstances.points));
    }
    if (record_.octets().size() > ipfix::largest_record) [[unlikely]] {
        ++counters_.oversize;
    } else if (!record_.octets().empty()) {
        sorter_.add(record_, envelope_);
    }
    if (pending_ == record::batch_capacity) {
        flush();
    }
}

void RowWriter::flush() {
    pending_ = 0;
    sorter_.drain([&](const record::Batch& batch, auto /*tags*/) {
        counters_.aggregates += batch.count;
        context_.next.push(batch);
    });
}

void RowWriter::add_key(const KeyPlan& key, const u64* row) {
    const record::FieldName& field = key.key.field;
    const u64 word = row[key.word];
    if (key.kind == KeyPlan::Kind::text) {
        add_text(field.elements.front(), Text::unpack(row[key.pair + 1]));
    } else if (key.kind == KeyPlan::Kind::number) {
        record_.add_number(field.elements.front(), key.width, word >> key.shift);
        add_prefix_length(field.elements.front(), key.key.v4_prefix);
    } else if (const net::Address address{.high = word, .low = row[key.word + 1]};
               address.is_v4() && field.type == ipfix::Type::ipv4_address) {
        record_.add_number(field.elements.front(), 4, address.v4_value());
        add_prefix_length(field.elements.front(), key.key.v4_prefix);
    } else {
        record_.add_v6(field.elements.back(), address);
        add_prefix_length(field.elements.back(), key.key.v6_prefix);
    }
}

void RowWriter::add_value(const ValuePlan& value, const u64* row) {
    u64 word = row[value.word];
    if (value.value.function == Function::first) {
        if (word == 0) {
            return;
        }
        word = row[value.word + 1];
    } else if (value.presence_bit != 0 &&
               (row[plan_.presence_word.value_or(0)] & value.presence_bit) == 0) {
        return;
    }
    if (value.is_text) {
        add_text(value.value.output, Text::unpack(word));
        return;
    }
    const u16 width = ipfix::natural_length(value.value.output_type);
    const u64 number = value.from_order(word);
    const u64 fitting = saturate(number, value.value.output_type, width);
    counters_.saturated += fitting == number ? 0 : 1;
    record_.add_number(value.value.output, width, fitting);
}

void RowWriter::add_mean(const ValuePlan& value, const u64* row) {
    const u64* const sums = row + value.word;
    if (sums[weights] == 0) {
        return;
    }
    const ipfix::Type from = value.value.field.type;
    const long double high = ipfix::is_unsigned(from) ? static_cast<long double>(sums[high_halves])
                                                      : static_cast<i64>(sums[high_halves]);
    const long double mean = ((high * 0x1p32L) + sums[low_halves]) / sums[weights] *
                             (ipfix::is_float(from) ? 0x1p-32L : 1);
    const auto [number, fits] = record::encode_nearest(value.value.output_type, mean);
    counters_.saturated += fits ? 0 : 1;
    record_.add_number(value.value.output, ipfix::natural_length(value.value.output_type), number);
}

/// Tells the collector that an address is masked, unless the operator uses that element.
void RowWriter::add_prefix_length(ipfix::ElementId address, std::optional<u8> length) {
    const std::optional<ipfix::ElementId> element =
        length ? prefix_length_element(address) : std::nullopt;
    if (element && !std::ranges::binary_search(configured_, *element)) {
        record_.add_number(*element, 1, length.value_or(0));
    }
}

/// A value of fixed length keeps it, as it may be a number of a type that Weir does not know.
void RowWriter::add_text(ipfix::ElementId element, const Text& text) {
    text.fixed_length ? record_.add_fixed(element, text.bytes)
                      : record_.add_variable(element, text.bytes);
}

}  // namespace weir::process::aggregate
