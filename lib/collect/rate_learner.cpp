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
    if (teller.router == nullptr || reach == Reach::domain) {
        return;
    }
    Router& router = *teller.router;
    const u16 port = teller.source.sampling.port;
    if (router.rates.is_news(fields, record, reach == Reach::router) ||
        (!router.rates.is_empty() && router.rates.port != port &&
         router.sessions.size() <= Router::many)) {
        for (Session* session : router.sessions) {
            context_.before_change(session->source, record::Change::meaning);
            session->source.sampling.router = &router.rates;
            ++session->source.rates_version;
        }
    }
    router.rates.learn(fields, record, reach == Reach::router);
    router.rates.port = port;
}

void RateLearner::read_flow(Session& session, const ipfix::Layout& layout, const u8* record) {
    const record::SamplingFields& fields = fields_.get(
        layout.handle(), [&] { return std::make_unique<record::SamplingFields>(layout); });
    if (const std::optional<record::Rate> rate = fields.rate(record);
        rate != session.rate_in_flows || session.has_absurd_rate) {
        session.rate_in_flows = rate;
        check(session, fields, record);
    }
}

void RateLearner::check(Session& session, const record::SamplingFields& fields, const u8* record) {
    const std::optional<u64> sent = fields.absurd(record);
    if (!sent || session.source.sampling.forced) {
        return;
    }
    const u64 taken = fields.rate(record).value_or(record::Rate{}).population;
    ++(taken == *sent ? counters_.absurd_rates : counters_.reversed_rates);
    session.source.has_wrong_rates |= taken != *sent;
    if (!std::exchange(session.has_absurd_rate, true) &&
        session.sender->notices < Sender::most_notices &&
        context_.shared.faults.add(fmt::format(
            "{}, domain {}, states a sampling rate of 1 in {}, which is taken {}; if that is "
            "wrong, "
            "set 'sampling_override'",
            session.source.origin.exporter ? session.source.origin.exporter->address.text()
                                           : "a file",
            session.key.domain, *sent,
            taken == *sent ? "as it is"
                           : fmt::format("for 1 in {} with its octets reversed", taken)))) {
        ++session.sender->notices;
    }
}

}  // namespace weir::collect
