#pragma once

#include <optional>

#include "core/counters.hpp"
#include "record/batch.hpp"
#include "record/sampling.hpp"

namespace weir::record {

/// Finds the sampling rates of the flow records of one layout.
class RateReader {
public:
    explicit RateReader(const ipfix::Layout& layout) : fields_(layout) {}

    const SamplingFields& fields() const { return fields_; }

    /// Calls `visit(envelope, rate, begin, end)` for each stretch of the selection that is in one
    /// run and has one rate. Returns how many got the default, as their sampler's is not known.
    template <class Visit>
    std::size_t for_each_stretch(const Batch& batch, Selection selection,
                                 const Visit& visit) const {
        std::size_t unknown = 0;
        batch.for_each_run(selection, [&](const Envelope& envelope, std::size_t at,
                                          std::size_t end) {
            const SamplingTable& table = envelope.source->sampling;
            if (envelope.has_rate() || table.is_uniform_for(fields_)) [[likely]] {
                visit(envelope, envelope.has_rate() ? envelope.rate : table.usual(), at, end);
                return;
            }
            // Neighbours mostly share their sampler, so one look-up serves a stretch of them.
            for (std::size_t next = at; at < end; at = next) {
                const u8* const first = batch.records[selection[at]];
                do {
                    ++next;
                } while (next < end && !table.depends_on_place() &&
                         fields_.agree(first, batch.records[selection[next]]));
                const std::optional<Rate> found = table.find(fields_, first, envelope.template_id);
                unknown += found ? 0 : next - at;
                visit(envelope, found.value_or(table.fallback()), at, next);
            }
        });
        return unknown;
    }

private:
    SamplingFields fields_;
};

/// For the counter of every part that scales flows or states their rate.
inline Counter& unknown_sampler_in(CounterGroup& group) {
    return group.loss(
        "unknown_sampler",
        "Flow records whose sampling rate is unknown, so that the input's "
        "'sampling_default' applies; set that or 'sampling_override' to give the rate");
}

}  // namespace weir::record
