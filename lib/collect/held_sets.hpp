#pragma once

#include "collect/input_counters.hpp"
#include "collect/session.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::collect {

/// Keeps data that came before its template (RFC 7011 section 9.3), within the limits of the
/// session, its sender and the input. At a limit the oldest sets go, and at the input's those of
/// the session that holds most.
class HeldSets {
public:
    HeldSets(const Settings& settings, const Time& now, InputCounters& counters)
        : settings_(settings), now_(now), counters_(counters) {}

    void hold(Session& session, const ipfix::Action& set, const MessageHeader& header, u64 arrival);

    /// Takes out sets whose template has come, until they make `budget` octets. The first set of
    /// each options template goes ahead, as the flows that came before it need it too.
    std::list<HeldSet> take_ready(Session& session, u64 budget);

    /// Whether a set that states a sampling rate has its template now.
    static bool has_ready_rate(const Session& session);

    /// Notes when the session's sets should be looked at again; `never` takes the note back.
    void schedule(Session& session, Millis time);
    /// A session whose time has come, or null.
    Session* due(Millis now) const {
        return agenda_.empty() || agenda_.begin()->first.first > now ? nullptr
                                                                     : agenda_.begin()->second;
    }

    /// Drops the sets that have waited too long, or all.
    void expire(Session& session, bool all);

    u64 octets() const { return octets_; }

private:
    void set_octets(Session& session, u64 octets);
    void release_memory(Session& session, const HeldSet& set);
    void drop_oldest(Session& session);

    const Settings& settings_;
    const Time& now_;
    InputCounters& counters_;
    std::map<std::pair<Millis, u64>, Session*> agenda_;  // by time, and then by source
    std::map<std::pair<u64, u64>, Session*> holders_;    // by octets held, and then by source
    u64 octets_ = 0;
};

}  // namespace weir::collect
