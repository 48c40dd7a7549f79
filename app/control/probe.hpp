#pragma once

#include "core/byte_ring.hpp"
#include "core/counters.hpp"
#include "core/token_bucket.hpp"
#include "process/select/filter.hpp"
#include "process/step.hpp"
#include "record/section_view.hpp"

namespace weir::app::control {

/// What one worker has caught for a tap, at all of the tap's places.
struct Catch {
    explicit Catch(u64 rate) : allowance(rate, rate) { tap_records.reserve(); }

    ByteRing tap_records{1 << 20};
    Counter skipped;        // matches beyond the rate, or that found the ring full
    TokenBucket allowance;  // the worker's own
};

/// A tap's end on one worker: it copies the flow records that match, as far as the rate allows. It
/// holds that worker's layouts, and so must be made and destroyed there.
class Probe final : public record::Consumer {
public:
    /// Without a filter, all match.
    Probe(const std::optional<process::filter::Filter>& filter, std::shared_ptr<Catch> caught,
          const process::StageContext& context);

    void push(const record::Batch& batch) override;

private:
    std::optional<process::filter::Matcher> matcher_;
    std::shared_ptr<Catch> caught_;
    const Time& now_;
    const ipfix::Registry& registry_;
    record::SectionView sections_;
};

}  // namespace weir::app::control
