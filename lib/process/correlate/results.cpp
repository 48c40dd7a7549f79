#include "process/correlate/results.hpp"

#include <algorithm>
#include <bit>
#include <memory>
#include <utility>

namespace weir::process::correlate {
namespace {

long double one_in(u64 packed_rate) {
    return static_cast<long double>(packed_rate >> 32) / static_cast<u32>(packed_rate);
}

std::optional<Encoded> compare(const Value& value, const u64* egress, const u64* ingress) {
    const u64 out = egress[Sighting::first_counter + value.counter];
    const u64 in = ingress[Sighting::first_counter + value.counter];
    if (out == Sighting::no_counter || in == Sighting::no_counter ||
        (value.metric == Metric::ratio && in == 0)) {
        return std::nullopt;
    }
    if (value.metric == Metric::difference && ingress[Sighting::rate] == egress[Sighting::rate]) {
        return encode_difference(value, in, out);
    }
    const long double expected =
        in * (one_in(ingress[Sighting::rate]) / one_in(egress[Sighting::rate]));
    return encode_real(value, value.metric == Metric::ratio ? out / expected : expected - out);
}

}  // namespace

Results::Results(const Spec& spec, const StageContext& context)
    : spec_(spec),
      context_(context),
      paired_(context.counters.counter("paired",
                                       "Egress records that were paired with an ingress record")),
      unpaired_(context.counters.counter("unpaired",
                                         "Egress records for which no ingress record was found")),
      withheld_(context.counters.counter(
          "withheld",
          "Flow records without a correlation result, left out because of the 'pass' setting")),
      out_of_range_(context.counters.counter(
          "out_of_range", "Correlation results left out because they do not fit their field")),
      evicted_(context.counters.loss(
          "evicted",
          "Flow keys forgotten at 'max_keys', so that their correlation results may be missing")),
      series_(spec.lifetime),
      encoded_(spec.values.size()),
      reshaper_(context) {}

void Results::pass_on(const HeldRecords::Released& released) {
    const record::Selection selection = released.selection;
    if (released.batch.layout->is_options()) {
        record::push_chosen(released.batch, selection, narrowed_, context_.next);
        return;
    }
    series_.expire(released.since, [](auto& /*ended*/) {});
    record::PerRecord<u32> present;
    for (std::size_t i = 0; i < selection.size(); ++i) {
        const u64* const notes = released.notes(selection[i]);
        present[i] =
            notes[Notes::is_egress] == 0 ? 0 : evaluate(notes, released.since, selection[i]);
    }
    fill_.set(series_.size(), spec_.waiting.max_keys);
    for (std::size_t begin = 0, end = 0; begin < selection.size(); begin = end) {
        while (end < selection.size() && present[end] == present[begin]) {
            ++end;
        }
        add_values(released.batch, selection.subspan(begin, end - begin), present[begin]);
    }
}

Results::Series& Results::series_of(const Digest& key, Millis now) {
    auto* entry = series_.find(key);
    if (entry == nullptr) {
        if (series_.size() >= spec_.waiting.max_keys) {
            series_.evict([this](auto& /*oldest*/) { ++evicted_; });
        }
        entry = &series_.add(key, now, now + spec_.lifetime);
        entry->value = {};
    } else if (entry->deadline <= now) {
        entry->value = {};
    }
    entry->deadline = std::max(entry->deadline, now + spec_.lifetime);
    return entry->value;
}

Results::Times Results::measure_times(const u64* notes, Millis now) {
    const u64 time = notes[Notes::sighting + Sighting::time];
    const u64 ingress_time = notes[Notes::sighting + Sighting::size(spec_) + Sighting::time];
    Times times;
    if (time == 0) {
        return times;
    }
    Series& series =
        series_of({.high = notes[Notes::series_high], .low = notes[Notes::series_low]}, now);
    if (const u64 before = std::exchange(series.time, time); before != 0) {
        times.interarrival = static_cast<i64>(time - before);
    }
    if (notes[Notes::fate] == Notes::paired && ingress_time != 0) {
        const auto delay = static_cast<i64>(time - ingress_time);
        times.delay = delay;
        if (series.delay) {
            const i64 before = *series.delay;
            const u64 variation = static_cast<u64>(std::max(delay, before)) -
                                  static_cast<u64>(std::min(delay, before));
            series.jitter += (static_cast<double>(variation) - series.jitter) / 16;
            times.earlier_delay = before;
            times.jitter = series.jitter;
        }
        series.delay = delay;
    }
    return times;
}

std::optional<Encoded> Results::encode(const Value& value, const Times& times,
                                       const u64* notes) const {
    const u64* const own = notes + Notes::sighting;
    if (value.metric >= Metric::difference && notes[Notes::fate] == Notes::paired) {
        return compare(value, own, own + Sighting::size(spec_));
    }
    if (value.metric == Metric::delay && times.delay) {
        return encode_difference<i64>(value, *times.delay, 0);
    }
    if (value.metric == Metric::interarrival && times.interarrival) {
        return encode_difference<i64>(value, *times.interarrival, 0);
    }
    if (value.metric == Metric::delay_variation && times.earlier_delay) {
        return encode_difference(value, *times.delay, *times.earlier_delay);
    }
    if (value.metric == Metric::jitter && times.earlier_delay) {
        return encode_real(value, times.jitter);
    }
    return std::nullopt;
}

/// Returns a bit for each value that the record gets.
u32 Results::evaluate(const u64* notes, Millis now, u16 index) {
    (notes[Notes::fate] == Notes::paired ? paired_ : unpaired_) += spec_.ingress ? 1 : 0;
    const Times times = measure_times(notes, now);
    u32 present = 0;
    for (std::size_t i = 0; i < spec_.values.size(); ++i) {
        if (const std::optional<Encoded> result = encode(spec_.values[i], times, notes);
            result && result->second) {
            encoded_[i][index] = result->first;
            present |= 1U << i;
        } else if (result) {
            ++out_of_range_;
        }
    }
    return present;
}

void Results::add_values(const record::Batch& batch, record::Selection selection, u32 present) {
    if (present == 0) {
        withheld_ += spec_.passes_all ? 0 : selection.size();
        record::push_chosen(batch, spec_.passes_all ? selection : record::Selection(), narrowed_,
                            context_.next);
        return;
    }
    const auto for_each_value = [&](const auto& visit) {
        for (u32 left = present; left != 0; left &= left - 1) {
            visit(spec_.values[std::countr_zero(left)], encoded_[std::countr_zero(left)]);
        }
    };
    Shapes& shapes = shapes_.get(batch.layout->handle(), std::make_unique<Shapes>);
    auto shape = shapes.find(present);
    if (shape == shapes.end()) {
        Draft draft(*batch.layout);
        for_each_value([&](const Value& value, auto& /*encoded*/) {
            draft.put({.spec = full_size(value.element, value.type)});
        });
        shape = shapes.try_emplace(present, std::move(draft), context_.layouts).first;
    }
    if (reshaper_.write(shape->second, batch, selection)) {
        for_each_value([&](const Value& value, const record::PerRecord<u64>& encoded) {
            const ipfix::Field& field = *shape->second.layout()->find(value.element);
            for (std::size_t i = 0; i < selection.size(); ++i) {
                store_uint(reshaper_.locate(i, field), field.length, encoded[selection[i]]);
            }
        });
        reshaper_.pass_on();
    }
}

}  // namespace weir::process::correlate
