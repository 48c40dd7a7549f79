#include "process/select/time_predicate.hpp"

#include <algorithm>

#include "core/endian.hpp"
#include "process/select/number_predicate.hpp"
#include "process/select/scale.hpp"
#include "record/literal.hpp"
#include "record/time_column.hpp"

namespace weir::process::filter {
namespace {

using ipfix::Type;
using record::Batch;
using record::PerRecord;
using record::Selection;
using record::TimeColumn;

constexpr u64 nanoseconds_per_unit(Type type) {
    switch (type) {
    case Type::date_time_seconds:
        return 1'000'000'000;
    case Type::date_time_milliseconds:
        return 1'000'000;
    case Type::date_time_microseconds:
        return 1'000;
    default:
        return 1;
    }
}

constexpr bool is_ntp(Type type) {
    return type == Type::date_time_microseconds || type == Type::date_time_nanoseconds;
}

/// Rounds down to a coarser unit, and stops at the largest key on the way to a finer one.
void convert(std::span<u64> times, Type from, Type to) {
    constexpr u64 step = 1000;
    for (u64 unit = nanoseconds_per_unit(from); unit < nanoseconds_per_unit(to); unit *= step) {
        std::ranges::for_each(times, [](u64& time) { time /= step; });
    }
    for (u64 unit = nanoseconds_per_unit(from); unit > nanoseconds_per_unit(to); unit /= step) {
        std::ranges::for_each(times,
                              [](u64& time) { time = time > never / step ? never : time * step; });
    }
}

Scale scale_of(Type type) {
    const u64 unit = nanoseconds_per_unit(type);
    return {.key_of = [unit](std::string_view text) { return record::time_literal(text, unit); },
            .holdable = {.last = largest_uint(ipfix::natural_length(type))}};
}

class TimePredicate final : public Predicate {
public:
    explicit TimePredicate(const Comparison& comparison)
        : name_(comparison.field),
          edge_(record::edge_of(name_.elements.front())),
          keys_(keys_satisfying(comparison, scale_of(name_.type))) {}

    Binding bind(const ipfix::Layout& layout, Scanner& /*scanner*/) const override {
        if (const auto own = record::NumberColumn::bind(name_.find_in(layout))) {
            return is_ntp(name_.type) ? bind_ntp(*own) : bind_unsigned(keys_, *own, never, layout);
        }
        if (!edge_) {
            return Binding::constant(false);
        }
        if (is_ntp(name_.type)) {
            if (const auto precise = record::NumberColumn::bind(find_ntp_edge(layout))) {
                return bind_ntp(*precise);
            }
        }
        const std::optional<TimeColumn> derived = TimeColumn::bind(*edge_, layout);
        return derived ? bind_derived(*derived) : Binding::constant(false);
    }

private:
    /// `TimeColumn` would cut this form down to milliseconds.
    const ipfix::Field* find_ntp_edge(const ipfix::Layout& layout) const {
        for (const ipfix::Field& field : layout.fields()) {
            if (is_ntp(field.type) && record::edge_of(field.element) == edge_) {
                return layout.find(field.element);
            }
        }
        return nullptr;
    }

    Binding bind_ntp(const record::NumberColumn& column) const {
        return {[this, column](const Batch& batch, Selection selection, u16* out) {
            PerRecord<u64> room;
            const std::span times(room.data(), selection.size());
            column.read(batch, selection, times.data());
            if (column.field().type == Type::date_time_microseconds) {
                std::ranges::transform(times, times.begin(), ipfix::ntp_to_microseconds);
            } else {
                std::ranges::transform(times, times.begin(), ipfix::ntp_to_nanoseconds);
            }
            convert(times, column.field().type, name_.type);
            return keys_.keep(selection, out, [&](std::size_t i) { return times[i]; });
        }};
    }

    Binding bind_derived(const TimeColumn& column) const {
        return {[this, column](const Batch& batch, Selection selection, u16* out) {
            PerRecord<u64> times;
            column.read(batch, selection, times.data());
            std::size_t count = 0;
            for (std::size_t i = 0; i < selection.size(); ++i) {
                const Millis time = times[i];
                times[count] = time;
                out[count] = selection[i];
                count += time != TimeColumn::unknown;
            }
            convert({times.data(), count}, Type::date_time_milliseconds, name_.type);
            return keys_.keep({out, count}, out, [&](std::size_t i) { return times[i]; });
        }};
    }

    record::FieldName name_;
    std::optional<record::Edge> edge_;
    RangeSet<u64> keys_;
};

}  // namespace

PredicatePtr time_predicate(const Comparison& comparison) {
    return std::make_unique<TimePredicate>(comparison);
}

}  // namespace weir::process::filter
