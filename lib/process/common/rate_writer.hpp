#pragma once

#include "process/common/reshaper.hpp"

namespace weir::process {

/// Puts Weir's own word on the rate in place of the exporter's: in the envelope, and as a
/// samplingInterval in records that had a rate or a sampler id.
class RateWriter {
public:
    explicit RateWriter(const StageContext& context)
        : layouts_(context.layouts), reshaper_(context), writer_(context.next) {}

    /// Passes on some flow records, at their own rate times `factor`. See `Envelope::is_thinned`.
    void pass_on(const record::Batch& flows, record::Selection selected, record::Rate factor,
                 bool thins = false);
    void pass_on_options(const record::Batch& options) { reshaper_.pass_without_rates(options); }

private:
    struct Binding {
        Reshaping plain;
        Reshaping with_interval;
    };

    ipfix::LayoutPool& layouts_;
    Reshaper reshaper_;
    record::BatchWriter writer_;
    SlotMap<Binding> bindings_;
};

}  // namespace weir::process
