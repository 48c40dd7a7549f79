// What a reload does to the sessions of a collector.
#include <algorithm>

#include "collect/collector.hpp"

namespace weir::collect {

void Collector::follow(const Settings& settings) {
    settings_ = settings;
    sessions_.follow_settings();
    ++reloads_;
    owing_ = sessions_.all().size();
}

/// From the last, as that one takes the place of any that ends.
bool Collector::revise_next() {
    owing_ = std::min(owing_, sessions_.all().size());
    if (owing_ == 0) {
        return true;
    }
    Session& session = *sessions_.all()[--owing_];
    const Policy& before = *std::exchange(session.policy, &sessions_.policy_for(session.key));
    const auto is_outdated = [this](const ipfix::Template& each) {
        return context_.layouts.is_outdated(*each.layout);
    };
    if (session.sender->is_limited && !settings_.allows(session.key.address)) {
        end(session);
    } else if (!session.policy->reads_like(before) ||
               std::ranges::any_of(session.source.templates.all(), is_outdated)) {
        reopen(session, before);
    } else {
        repeat_options(session);
    }
    return owing_ == 0;
}

/// Steps and outputs have bound themselves to the old reading, so the session begins anew as after
/// a restart, with all that it has learnt.
void Collector::reopen(Session& session, const Policy& before) {
    SavedSession saved = sessions_.saved_form(session);
    SessionKey key = session.key;
    if (before.ignore_port && saved.origin.exporter) {
        key.port = saved.origin.exporter->port;
    }
    if (before.origin != session.policy->origin) {
        saved.origin = origin_of(key, session.sender->is_limited);
    }
    const SessionTotals totals = session.totals;
    const bool is_reliable = session.is_reliable;
    end(session);
    sessions_.end_closed(key.address);
    if (sessions_.find(key) != nullptr) {
        return;  // its ports are now ignored, and one of them has come first
    }
    record::DomainRegistry& domains = context_.shared.domains;
    if (!domains.reserve(saved.outgoing_domain, key.address)) {
        saved.outgoing_domain = domains.acquire(saved.origin, key.address);
    }
    Session& fresh = restore(key, saved);
    fresh.totals = totals;
    fresh.is_reliable = is_reliable;
}

bool Collector::end_next() {
    if (!sessions_.all().empty()) {
        end(*sessions_.all().back());
    }
    return end_some() && sessions_.all().empty();
}

}  // namespace weir::collect
