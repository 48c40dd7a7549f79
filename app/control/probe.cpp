#include "app/control/probe.hpp"

#include "app/control/tap_record.hpp"

namespace weir::app::control {

Probe::Probe(const std::optional<process::filter::Filter>& filter, std::shared_ptr<Catch> caught,
             const process::StageContext& context)
    : matcher_(filter),
      caught_(std::move(caught)),
      now_(context.now),
      registry_(context.layouts.registry()),
      sections_(context.layouts) {}

void Probe::push(const record::Batch& batch) {
    if (batch.layout->is_options()) {
        return;
    }
    // Like a select step, the filter sees into sampled packets, and the record stays as it came.
    sections_.for_each_view(batch, [&](const record::Batch& view, std::span<const u16> indexes) {
        const record::Selection matches = matcher_ ? matcher_->match(view, view.all()) : view.all();
        const record::Selection chosen =
            matches.first(caught_->allowance.take(matches.size(), now_.steady));
        std::size_t copied = 0;
        view.for_each_run(chosen, [&](const record::Envelope& envelope, auto at, auto end) {
            for (; at < end; ++at) {
                const Bytes record = batch.record(indexes[chosen[at]]);
                if (write_tap_record(caught_->tap_records, registry_, envelope, *batch.layout,
                                     record)) {
                    ++copied;
                }
            }
        });
        caught_->skipped += matches.size() - copied;
    });
}

}  // namespace weir::app::control
