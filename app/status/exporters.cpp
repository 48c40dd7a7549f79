#include "app/status/exporters.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <deque>
#include <tuple>

namespace weir::app::status {
namespace {

/// One worker's progress through its sessions.
class SessionCopier {
public:
    SessionCopier(const SessionQuery& query, u32 worker, std::span<const u32> slots)
        : query_(query), worker_(worker), slots_(slots), copies_(slots.size()) {}

    /// Returns whether all is copied.
    bool copy_slice(runtime::Worker& worker) {
        constexpr i64 slice = 256;  // sessions and fields
        now_ = worker.now();
        for (budget_ = slice; input_ < copies_.size(); ++input_, left_ = all) {
            if (!worker.has_collector(slots_[input_])) {
                continue;  // a reload is under way
            }
            collect::Collector& collector = worker.collector(slots_[input_]);
            // Backwards, as the last takes the place of one that ends: some may then come twice,
            // but none is missed.
            const auto sessions = collector.sessions();
            for (left_ = std::min(left_, sessions.size()); left_ > 0; --left_) {
                if (!copy_open(*sessions[left_ - 1])) {
                    return false;
                }
            }
            if (query_.takes_ended && !take_ended(collector.ended_sessions())) {
                return false;
            }
        }
        return true;
    }

    std::deque<SessionCopy>& copies_of(std::size_t input) { return copies_[input]; }

private:
    static constexpr std::size_t all = ~std::size_t{0};

    SessionCopy& add(const collect::SessionSummary& summary) {
        --budget_;
        const Millis silence = now_.steady - summary.last_seen;
        return copies_[input_].emplace_back(
            SessionCopy{.id = {.worker = worker_, .serial = summary.serial},
                        .key = summary.key,
                        .origin = summary.origin,
                        .outgoing_domain = summary.outgoing_domain,
                        .totals = summary.totals,
                        .last_seen = now_.wall - silence,
                        .silence = silence,
                        .sampling = summary.rates});
    }

    /// False if the slice ended first. The next then goes on with the same copy.
    bool copy_open(const collect::Session& session) {
        if (budget_ <= 0) {
            return false;
        }
        std::deque<SessionCopy>& copies = copies_[input_];
        const bool is_begun = !copies.empty() && copies.back().id.serial == session.serial;
        SessionCopy& copy = is_begun ? copies.back() : add(session.summary());
        const std::span<const ipfix::Template> templates = session.source.templates.all();
        budget_ -= static_cast<i64>(session.source.sampling.size() / 16);
        copy.held_octets = session.held_octets;
        copy.template_count = templates.size();
        if (!query_.wants_templates || !query_.wants_templates(copy)) {
            return true;
        }
        auto next = copy.templates.empty()
                        ? templates.begin()
                        : std::ranges::upper_bound(templates, copy.templates.back().id, {},
                                                   &ipfix::Template::id);
        for (; next != templates.end() && budget_ > 0; ++next) {
            if (fields_ > query_.most_fields) {
                return true;
            }
            copy.templates.push_back(copy_template(session, *next));
        }
        return next == templates.end();
    }

    /// Names from the registry are left for the caller's thread.
    TemplateCopy copy_template(const collect::Session& session, const ipfix::Template& original) {
        const ipfix::Layout& layout = *original.layout;
        TemplateCopy copy{.id = original.id,
                          .scope_count = layout.scope_count(),
                          .age = now_.steady - original.refreshed};
        copy.fields.reserve(layout.fields().size());
        for (const ipfix::Field& field : layout.fields()) {
            FieldCopy& into = copy.fields.emplace_back(
                FieldCopy{.element = field.element, .length = field.length, .type = field.type});
            if (const auto learnt = session.source.types.find(field.element);
                !field.known && learnt != session.source.types.end()) {
                into.type = learnt->second.type;
                into.name = learnt->second.name;
            }
            if (const auto refused = session.refused_names.find(field.element);
                refused != session.refused_names.end()) {
                into.refused_name = refused->second;
            }
        }
        budget_ -= std::ssize(copy.fields);
        fields_ += copy.fields.size();
        return copy;
    }

    bool take_ended(std::deque<collect::SessionSummary>& ended) {
        for (; !ended.empty() && budget_ > 0; ended.pop_front()) {
            add(ended.front()).has_ended = true;
        }
        return ended.empty();
    }

    const SessionQuery& query_;
    u32 worker_;
    std::span<const u32> slots_;
    std::vector<std::deque<SessionCopy>> copies_;  // by input
    std::size_t input_ = 0;
    std::size_t left_ = all;
    i64 budget_ = 0;
    std::size_t fields_ = 0;
    Time now_;
};

void name_fields(SessionCopy& session, const ipfix::Registry& registry) {
    for (TemplateCopy& each : session.templates) {
        for (FieldCopy& field : each.fields) {
            if (field.name.empty()) {
                field.name = registry.name_of(field.element);
            }
        }
    }
}

/// Of two copies of a session, the later stays.
void drop_repeats(std::deque<SessionCopy>& copies) {
    const auto serial = [](const SessionCopy& copy) { return copy.id.serial; };
    std::ranges::reverse(copies);
    std::ranges::stable_sort(copies, {}, serial);
    copies.erase(std::ranges::unique(copies, {}, serial).begin(), copies.end());
}

}  // namespace

std::string_view name_of(record::RateBasis basis) {
    constexpr std::array<std::string_view, 10> names{
        "none",     "unknown",    "sampling_override", "sampling_default", "records",
        "samplers", "interfaces", "templates",         "domain",           "router"};
    return names[static_cast<u8>(basis)];
}

std::string describe_rates(const record::RateSummary& rates) {
    const auto text = [](record::Rate rate) {
        return rate.size == 1 ? fmt::to_string(rate.population)
                              : fmt::format("{:.2f}", rate.one_in());
    };
    return rates.lowest == rates.highest ? text(rates.lowest)
                                         : text(rates.lowest) + ".." + text(rates.highest);
}

std::optional<std::vector<SessionCopy>> copy_sessions(runtime::Engine& engine,
                                                      const SessionQuery& query) {
    const std::shared_ptr<const runtime::CompiledConfig> compiled = engine.generation()->compiled;
    const std::vector<config::Input>& inputs = compiled->config.inputs;
    std::vector<SessionCopier> copiers;
    copiers.reserve(engine.shared().workers);
    for (u32 worker = 0; worker < engine.shared().workers; ++worker) {
        copiers.emplace_back(query, worker, compiled->input_slots);
    }
    if (!engine.visit(
            [&](runtime::Worker& worker) { return copiers[worker.index()].copy_slice(worker); })) {
        return std::nullopt;
    }

    std::vector<SessionCopy> sessions;
    for (std::size_t input = 0; input < inputs.size(); ++input) {
        const std::ptrdiff_t first = std::ssize(sessions);
        for (SessionCopier& copier : copiers) {
            drop_repeats(copier.copies_of(input));
            for (SessionCopy& copy : copier.copies_of(input)) {
                copy.input = inputs[input].name;
                name_fields(copy, *compiled->elements);
                sessions.push_back(std::move(copy));
            }
        }
        std::ranges::sort(
            sessions.begin() + first, sessions.end(), {}, [](const SessionCopy& each) {
                return std::tuple(each.exporter(), each.key.port, each.key.domain, each.id);
            });
    }
    return sessions;
}

}  // namespace weir::app::status
