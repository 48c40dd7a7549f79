#pragma once

#include "collect/session_table.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::collect {

/// Takes the sampling rates that exporters state into the tables of their sessions and routers.
class RateLearner {
public:
    RateLearner(const Context& context, InputCounters& counters)
        : context_(context), counters_(counters) {}

    /// An options record of `teller` that holds for `subject`, and perhaps for its whole router.
    /// Returns whether it has changed the rates of that.
    bool read_options(Session& teller, Session& subject, const record::SamplingFields& fields,
                      const u8* record);

    /// Flows whose layout states a rate, which is only checked and shown. Steps read it for
    /// themselves.
    void read_flows(Session& session, const ipfix::Action& set);

private:
    bool share(Session& teller, const record::SamplingFields& fields, const u8* record);
    void check(Session& session, const record::SamplingFields& fields, const u8* record);

    const Context& context_;
    InputCounters& counters_;
    SlotMap<record::SamplingFields> fields_;
};

}  // namespace weir::collect
