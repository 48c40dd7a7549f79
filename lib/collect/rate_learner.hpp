#pragma once

#include "collect/session_table.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::collect {

/// Takes the sampling rates that exporters state into the tables of their sessions and routers.
class RateLearner {
public:
    RateLearner(SessionTable& sessions, const Context& context, InputCounters& counters)
        : sessions_(sessions), context_(context), counters_(counters) {}

    /// An options record of `teller` that holds for `subject`, and perhaps for its whole router.
    void read_options(Session& teller, Session& subject, const record::SamplingFields& fields,
                      const u8* record);

    /// The rates of its routers, if they were saved with it and nothing newer is known.
    void restore_routers(Session& session, const SavedSession& saved);

    /// Flows whose layout states a rate, which is only checked and shown. Steps read it for
    /// themselves.
    void read_flows(Session& session, const ipfix::Action& set);

private:
    void announce_change(Router& router);
    void share(Session& teller, const record::SamplingFields& fields, const u8* record);
    void check(Session& session, const record::SamplingFields& fields, const u8* record);

    SessionTable& sessions_;
    const Context& context_;
    InputCounters& counters_;
    SlotMap<record::SamplingFields> fields_;
};

}  // namespace weir::collect
