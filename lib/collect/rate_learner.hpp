#pragma once

#include "collect/session_table.hpp"

namespace weir::collect {

/// Takes the sampling rates that exporters state into the tables of their sessions and routers.
class RateLearner {
public:
    RateLearner(const Context& context, InputCounters& counters)
        : context_(context), counters_(counters) {}

    /// An options record of `teller` that holds for `subject`, and perhaps for its whole router.
    void read_options(Session& teller, Session& subject, const record::SamplingFields& fields,
                      const u8* record);

    /// The first flow record of a set whose layout states a rate. Steps read each for themselves.
    void read_flow(Session& session, const ipfix::Layout& layout, const u8* record);

private:
    void share(Session& teller, const record::SamplingFields& fields, const u8* record);
    void check(Session& session, const record::SamplingFields& fields, const u8* record);

    const Context& context_;
    InputCounters& counters_;
    SlotMap<record::SamplingFields> fields_;
};

}  // namespace weir::collect
