#include "collect/rate_learner.hpp"

#include <fmt/format.h>

#include <utility>

#include "ipfix/iana.hpp"

namespace weir::collect {
namespace {

enum class Reach : u8 {
    domain,    // the scope confines the rate to it
    subjects,  // the samplers, interfaces and cards that it names, in any domain
    router,
};

Reach reach_of(const record::SamplingFields& fields, const u8* record) {
    const ipfix::Layout& layout = fields.layout();
    Reach reach = Reach::subjects;
    for (const ipfix::Field& scope : layout.fields().first(layout.scope_count())) {
        const bool is_domain =
            scope.element == ie::observationDomainId && &scope == layout.find(scope.element);
        if (scope.element == ie::templateId || (is_domain && fields.number(scope, record) != 0)) {
            return Reach::domain;
        }
        if (is_domain || scope.element == ie::exportingProcessId ||
            scope.element == ie::exporterIPv4Address || scope.element == ie::exporterIPv6Address) {
            reach = Reach::router;
        }
    }
    return fields.places().empty() ? reach : Reach::subjects;
}

}  // namespace

void RateLearner::read_options(Session& teller, Session& subject,
                               const record::SamplingFields& fields, const u8* record) {
    if (fields.says_nothing()) {
        return;
    }
    counters_.over_options_limit += subject.source.sampling.learn(fields, record) ? 0 : 1;
    ++subject.source.rates_version;
    check(teller, fields, record);
    share(teller, fields, record);
}

void RateLearner::share(Session& teller, const record::SamplingFields& fields, const u8* record) {
    const Reach reach = reach_of(fields, record);
    if (teller.routers[0] == nullptr || reach == Reach::domain) {
        return;
    }
    for (Router* const router : teller.routers) {
        if (teller.restoring && router->is_current) {
            continue;
        }
        if (router->rates.is_news(fields, record, reach == Reach::router)) {
            announce_change(*router);
        }
        router->rates.learn(fields, record, reach == Reach::router);
        router->is_current |= !teller.restoring;
    }
}

void RateLearner::restore_routers(Session& session, const SavedSession& saved) {
    for (std::size_t at = 0; at < session.routers.size(); ++at) {
        if (Router* const router = session.routers[at];
            router != nullptr && !router->is_current && saved.router_rates[at]) {
            announce_change(*router);
            router->rates = {};
            router->rates.restore(*saved.router_rates[at]);
            router->is_current = true;
        }
    }
}

void RateLearner::announce_change(Router& router) {
    for (Session* session : router.sessions) {
        context_.before_change(session->source, record::Change::meaning);
        router.show_to(session->source);
    }
    sessions_.touch(*router.keeper);
}

/// The records of NetFlow v5 all have their header's rate.
void RateLearner::read_flows(Session& session, const ipfix::Action& set) {
    const ipfix::Layout& layout = *set.layout;
    const record::SamplingFields& fields = fields_.get(
        layout.handle(), [&] { return std::make_unique<record::SamplingFields>(layout); });
    const u16 count =
        session.key.protocol == Protocol::netflow5 ? std::min<u16>(set.count, 1) : set.count;
    const u8* record = set.body.data();
    for (u16 i = 0; i < count;
         record += layout.is_fixed() ? layout.min_size() : set.sizes[i], ++i) {
        if (const record::Rate usual = fields.usual_rate(record); usual.size != 0) [[likely]] {
            session.rate_in_flows = usual;
        } else {
            session.rate_in_flows = fields.rate(record);
            check(session, fields, record);
        }
    }
}

void RateLearner::check(Session& session, const record::SamplingFields& fields, const u8* record) {
    const std::optional<u64> sent = fields.absurd(record);
    if (!sent || session.source.sampling.forced) {
        return;
    }
    const u64 taken = fields.rate(record).value_or(record::Rate{}).whole();
    ++(taken == *sent ? counters_.absurd_rates : counters_.reversed_rates);
    session.source.has_wrong_rates |= taken != *sent;
    if (!std::exchange(session.has_absurd_rate, true) &&
        session.sender->notices < Sender::most_notices &&
        context_.shared.faults.add(fmt::format(
            "{}, domain {}, states an implausible sampling rate of 1 in {}, which Weir reads {}; "
            "if that is wrong, set 'sampling_override'",
            session.source.origin.exporter ? session.source.origin.exporter->address.text()
                                           : "a file",
            session.key.domain, *sent,
            taken == *sent ? "as it is"
                           : fmt::format("as 1 in {}, with its octets reversed", taken)))) {
        ++session.sender->notices;
    }
}

}  // namespace weir::collect
