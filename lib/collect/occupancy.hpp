#pragma once

#include "collect/session.hpp"
#include "core/fill.hpp"

namespace weir::collect {

/// The gauges of one input on one worker.
class Occupancy {
public:
    explicit Occupancy(CounterGroup& counters)
        : sessions(counters, "open_sessions", "Open exporter sessions, limited by 'max_exporters'"),
          held(counters, "held_octets",
               "Octets of data that wait for a template, limited by 'max_held_total'"),
          templates_(
              counters.gauge("known_templates", "Templates known in all open exporter sessions")),
          session_templates_(
              counters, "session_templates",
              "Templates in each worker's fullest exporter session, limited by 'max_templates'"),
          session_held_(counters, "session_held_octets",
                        "Octets that wait for a template in each worker's fullest exporter "
                        "session, limited by 'max_held'"),
          sender_sessions_(counters, "sender_sessions",
                           "Sessions of the source address that has most on each worker, limited "
                           "by 'max_sender_sessions'"),
          sender_memory_(counters, "sender_octets",
                         "Memory of the source address that uses most on each worker, limited by "
                         "'max_sender_memory'") {}

    /// What is limited for each session is added up as housekeeping passes them.
    void count(const Session& session) {
        const std::size_t templates = session.source.templates.all().size();
        round_.templates += templates;
        round_.most_templates.consider(templates, session.policy->max_templates);
        round_.most_held.consider(session.held_octets, session.policy->max_held);
        if (const Sender& sender = *session.sender; sender.is_limited) {
            round_.most_sessions.consider(sender.sessions.size(),
                                          session.policy->max_sender_sessions);
            round_.most_memory.consider(sender.memory, session.policy->max_sender_memory);
        }
    }

    /// All sessions have been counted.
    void end_round() {
        templates_.set(round_.templates);
        session_templates_.set(round_.most_templates.used, round_.most_templates.limit);
        session_held_.set(round_.most_held.used, round_.most_held.limit);
        sender_sessions_.set(round_.most_sessions.used, round_.most_sessions.limit);
        sender_memory_.set(round_.most_memory.used, round_.most_memory.limit);
        round_ = {};
    }

    Fill sessions;
    Fill held;

private:
    struct Fullest {
        u64 used = 0;
        u64 limit = 0;

        void consider(u64 other_used, u64 other_limit) {
            if (other_limit != 0 && u128{other_used} * limit >= u128{used} * other_limit) {
                *this = {.used = other_used, .limit = other_limit};
            }
        }
    };
    struct Round {
        u64 templates = 0;
        Fullest most_templates;
        Fullest most_held;
        Fullest most_sessions;
        Fullest most_memory;
    };

    Counter& templates_;
    Fill session_templates_;
    Fill session_held_;
    Fill sender_sessions_;
    Fill sender_memory_;
    Round round_;
};

}  // namespace weir::collect
