#include "process/aggregate/intake.hpp"

#include <algorithm>
#include <memory>

namespace weir::process::aggregate {

FlowGains::Binding bind_gains(const Spec& spec, const ipfix::Layout& layout) {
    std::vector<const record::FieldName*> counters;
    std::vector<const record::FieldName*> keys;
    std::ranges::transform(spec.values, std::back_inserter(counters), [](const Value& value) {
        return value.takes_latest_total ? &value.field : nullptr;
    });
    std::ranges::transform(spec.keys, std::back_inserter(keys),
                           [](const Key& key) { return &key.field; });
    return {counters, keys, layout};
}

Intake::Binding::Binding(const Plan& plan, const ipfix::Layout& layout)
    : reader(plan, layout),
      gains(bind_gains(plan.spec, layout)),
      scaler(plan, layout),
      times(layout) {}

Intake::Binding& Intake::binding_of(const ipfix::Layout& layout) {
    return bindings_.get(layout.handle(), [&] { return std::make_unique<Binding>(plan_, layout); });
}

void Intake::reduce_totals(const Binding& binding, const record::Batch& batch,
                           record::Selection selection) {
    columns_.clear();
    std::ranges::transform(plan_.values, std::back_inserter(columns_),
                           [this](const ValuePlan& value) { return rows.word(value.word); });
    gains_.reduce(binding.gains, batch, selection, columns_);
}

void Intake::recall(const record::Batch& batch) {
    counters_.recalled += batch.count;
    sections_.for_each_view(batch, [&](const record::Batch& view, auto /*indexes*/) {
        const Binding& binding = binding_of(*view.layout);
        if (binding.gains.is_needed()) {
            const record::Selection keyed = binding.reader.keyed(view, keyed_);
            binding.reader.read(view, keyed, rows);
            reduce_totals(binding, view, keyed);
        }
    });
}

record::Selection Intake::without_earlier(const Binding& binding, const record::Batch& batch,
                                          record::Selection keyed) {
    binding.times.read(batch, keyed, starts.data(), ends.data());
    record::PerRecord<u16> earlier;
    std::size_t earlier_count = 0;
    std::size_t count = 0;
    for (std::size_t i = 0; i < keyed.size(); ++i) {
        (starts[i] < plan_.spec.counts_from ? earlier[earlier_count++] : keyed_[count++]) =
            keyed[i];
    }
    if (earlier_count != 0) {
        binding.reader.read(batch, {earlier.data(), earlier_count}, rows);
        reduce_totals(binding, batch, {earlier.data(), earlier_count});
    }
    return {keyed_.data(), count};
}

record::Selection Intake::read(Binding& binding, const record::Batch& batch) {
    record::Selection keyed = binding.reader.keyed(batch, keyed_);
    counters_.missing_key += batch.count - keyed.size();
    if (plan_.spec.counts_from != 0 && binding.gains.is_needed()) [[unlikely]] {
        keyed = without_earlier(binding, batch, keyed);
    }
    const std::size_t count = keyed.size();
    if (count == 0) {
        return keyed;
    }
    counters_.aggregated += count;
    counters_.missing_value += binding.reader.lacks_value() ? count : 0;
    if (plan_.spec.by_arrival || plan_.spec.composition == Composition::none) {
        const Millis now = plan_.spec.composition == Composition::none ? 0 : context_.shown_time();
        std::fill_n(starts.begin(), count, now);
        std::fill_n(ends.begin(), count, now);
    } else {
        counters_.missing_time += binding.times.read(batch, keyed, starts.data(), ends.data());
    }
    binding.reader.read(batch, keyed, rows);
    if (binding.gains.is_needed()) [[unlikely]] {
        reduce_totals(binding, batch, keyed);
    }
    binding.scaler.scale(batch, keyed, rows, counters_);
    return keyed;
}

}  // namespace weir::process::aggregate
