#include "process/aggregate/distributor.hpp"

#include <algorithm>
#include <utility>

namespace weir::process::aggregate {
namespace {

bool divides_flows(const Spec& spec) {
    return spec.distribution >= Distribution::uniform ||
           std::ranges::any_of(spec.values, [](const Value& value) {
               return value.flow_count > FlowCount::conservative;
           });
}

Millis last_moment(Millis start, Millis end) {
    return end - (end > start ? 1 : 0);
}

}  // namespace

Distributor::Distributor(const Plan& plan, OpenIntervals& intervals, const StageContext& context,
                         Counters& counters)
    : plan_(plan),
      intervals_(intervals),
      context_(context),
      counters_(counters),
      divides_(divides_flows(plan.spec)),
      parts_(plan.shape) {}

void Distributor::distribute(const Rows& rows, const Provenance& provenance, const Millis* starts,
                             const Millis* ends) {
    const Spec& spec = plan_.spec;
    const auto count = static_cast<u16>(provenance.records.size());

    // Most often a whole batch lies within one interval. Any time outside it sets the top bit.
    const Millis begin = interval_of(starts[0]);
    const Millis end = begin + spec.interval;
    u64 outside = 0;
    for (std::size_t i = 0; i < count; ++i) {
        outside |= (starts[i] - begin) | (end - 1 - starts[i]) | (end - ends[i]);
    }
    if (outside >> 63 == 0) {
        counters_.late +=
            intervals_.add(begin, rows, record::first_indexes(count), provenance) ? count : 0;
        return;
    }

    record::PerRecord<Millis> credited;
    record::PerRecord<u16> whole;
    std::size_t whole_count = 0;
    for (u16 i = 0; i < count; ++i) {
        const Millis last = last_moment(starts[i], ends[i]);
        credited[i] = spec.distribution == Distribution::end ? last
                      : spec.distribution == Distribution::mid
                          ? starts[i] + ((ends[i] - starts[i]) / 2)
                          : starts[i];
        const Millis touched = divides_ ? ((last - interval_of(starts[i])) / spec.interval) + 1 : 1;
        if (touched == 1 || !may_divide(provenance, i, touched)) {
            whole[whole_count++] = i;
        } else {
            divide(rows, provenance, i,
                   {.start = starts[i], .end = ends[i], .credited = credited[i]});
        }
    }
    place_whole(rows, provenance, {whole.data(), whole_count}, credited.data());
    place_parts(provenance.batch);
}

/// A replay has all the time it needs, and its result must not depend on its speed.
bool Distributor::may_divide(const Provenance& provenance, u16 row, u64 parts) {
    if (parts > plan_.spec.most_parts || !intervals_.may_divide(row, provenance)) {
        ++counters_.overlong;
        return false;
    }
    if (!context_.is_replay &&
        !budget_.take(provenance.owner_of({&row, 1}), parts, context_.now.steady)) {
        ++counters_.coarsened;
        return false;
    }
    return true;
}

/// Each pass takes the rows that share an interval with the first that is left. If they lie in
/// many, the rest is sorted instead.
void Distributor::place_whole(const Rows& rows, const Provenance& provenance,
                              std::span<u16> pending, const Millis* times) {
    constexpr unsigned most_passes = 16;
    const Millis length = plan_.spec.interval;
    const auto place = [&](Millis begin, record::Selection chosen) {
        counters_.late += intervals_.add(begin, rows, chosen, provenance) ? chosen.size() : 0;
    };
    record::PerRecord<u16> chosen;
    for (unsigned pass = 0; pass < most_passes && !pending.empty(); ++pass) {
        const Millis begin = interval_of(times[pending.front()]);
        std::size_t taken = 0;
        std::size_t left = 0;
        for (const u16 row : pending) {
            const std::size_t inside = times[row] - begin < length ? 1 : 0;
            chosen[taken] = row;
            pending[left] = row;
            taken += inside;
            left += 1 - inside;
        }
        place(begin, {chosen.data(), taken});
        pending = pending.first(left);
    }
    record::PerRecord<Millis> begins;
    std::ranges::for_each(pending, [&](u16 row) { begins[row] = interval_of(times[row]); });
    std::ranges::sort(pending, {}, [&](u16 row) { return std::pair(begins[row], row); });
    while (!pending.empty()) {
        const Millis begin = begins[pending.front()];
        const auto end =
            std::ranges::find_if(pending, [&](u16 row) { return begins[row] != begin; });
        place(begin, {pending.begin(), end});
        pending = {end, pending.end()};
    }
}

void Distributor::divide(const Rows& rows, const Provenance& provenance, u16 row,
                         const Flow& flow) {
    const Millis last = last_moment(flow.start, flow.end);
    for (Millis begin = interval_of(flow.start); begin <= last; begin += plan_.spec.interval) {
        if (part_count_ == record::batch_capacity) {
            place_parts(provenance.batch);
        }
        for (u32 word = 0; word < plan_.shape.words + plan_.shape.carried; ++word) {
            parts_.word(word)[part_count_] = rows.word(word)[row];
        }
        bool counts = divides_counters() || begin == interval_of(flow.credited);
        for (const ValuePlan& value : plan_.values) {
            if (value.value.function == Function::sum) {
                u64& word = parts_.word(value.word)[part_count_];
                word = share(word, value.value.flow_count, flow, begin);
                counts |= word != 0;
            }
        }
        part_times_[part_count_] = begin;
        part_records_[part_count_] = provenance.records[row];
        part_count_ += counts ? 1 : 0;
    }
}

/// Shares are rounded down, and the last interval gets what remains.
u64 Distributor::share(u64 total, FlowCount count, const Flow& flow, Millis begin) const {
    const Millis length = plan_.spec.interval;
    const Millis first = interval_of(flow.start);
    const Millis last = interval_of(last_moment(flow.start, flow.end));
    if (count > FlowCount::conservative) {
        const bool counts =
            count == FlowCount::present || begin == (count == FlowCount::initiated ? first : last);
        return counts ? total : 0;
    }
    if (plan_.spec.distribution == Distribution::uniform) {
        const u64 touched = ((last - first) / length) + 1;
        return (total / touched) + (begin == last ? total % touched : 0);
    }
    if (plan_.spec.distribution == Distribution::proportional) {
        const auto until = [&](Millis time) {
            const Millis elapsed = std::clamp(time, flow.start, flow.end) - flow.start;
            return static_cast<u64>(static_cast<u128>(total) * elapsed / (flow.end - flow.start));
        };
        return until(begin + length) - until(begin);
    }
    return begin == interval_of(flow.credited) ? total : 0;
}

void Distributor::place_parts(const record::Batch& batch) {
    record::PerRecord<u16> pending;
    std::ranges::copy(record::first_indexes(part_count_), pending.begin());
    place_whole(parts_, {.batch = batch, .records = part_records_},
                {pending.data(), std::exchange(part_count_, 0)}, part_times_.data());
}

}  // namespace weir::process::aggregate
