#include "process/aggregate/intake.hpp"

#include <algorithm>
#include <memory>

namespace weir::process::aggregate {

record::Selection Intake::read(const record::Batch& batch) {
    Binding& binding = bindings_.get(
        batch.layout->handle(), [&] { return std::make_unique<Binding>(plan_, *batch.layout); });
    const record::Selection keyed = binding.reader.keyed(batch, keyed_);
    const std::size_t count = keyed.size();
    counters_.missing_key += batch.count - count;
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
    totals_.reduce(binding.totals, batch, keyed, rows);
    binding.scaler.scale(batch, keyed, rows, counters_);
    return keyed;
}

}  // namespace weir::process::aggregate
