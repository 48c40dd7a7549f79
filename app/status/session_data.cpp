#include "app/status/session_data.hpp"

#include <algorithm>
#include <cctype>
#include <set>
#include <tuple>

#include "core/text.hpp"
#include "ipfix/element_file.hpp"

namespace weir::app::status {
namespace {

struct Row {
    const SessionCopy* session = nullptr;
    double rate = 0;
    Millis silence = 0;
    bool is_losing = false;
    bool is_silent = false;  // on all its sessions, as it may only have changed its port
    bool is_skewed = false;

    int trouble() const {
        return (is_losing ? 8 : 0) + (session->lacks_template() ? 4 : 0) + (is_silent ? 2 : 0) +
               (is_skewed ? 1 : 0);
    }
};

std::vector<Row> all_rows(const StatusSnapshot& snapshot) {
    constexpr Millis long_silence = 5 * minute;
    const auto since = [&](Millis time) {
        return snapshot.now.wall - std::min(snapshot.now.wall, time);
    };
    const ExporterLedger::Accounts& accounts = snapshot.survey.accounts;
    std::vector<Row> rows;
    for (const Survey::Session& session : snapshot.survey.sessions) {
        const auto account = accounts.find({session.input, session.exporter()});
        const bool is_quiet = session.silence > long_silence;
        rows.push_back(
            {.session = &session,
             .rate = session.trend.records_per_second,
             .silence = session.silence,
             .is_losing =
                 session.trend.missed_at && *session.trend.missed_at + minute > snapshot.now.steady,
             .is_silent = is_quiet && (account == accounts.end() ||
                                       since(account->second.last_seen) > long_silence),
             .is_skewed =
                 !is_quiet && std::cmp_greater(std::abs(session.totals.clock_skew), minute)});
    }
    const std::vector<config::Input>& inputs = snapshot.generation.compiled->config.inputs;
    for (const auto& [key, account] : accounts) {
        const auto input = std::ranges::find(inputs, key.first, &config::Input::name);
        if (account.sessions == 0 && account.last_ended && key.second && input != inputs.end() &&
            input->transport != config::Transport::file) {
            rows.push_back({.session = &*account.last_ended,
                            .silence = since(account.last_seen),
                            .is_silent = true});
        }
    }
    return rows;
}

class Search {
public:
    explicit Search(std::string_view text)
        : text_(in_lower_case(text)), address_(net::Address::parse(text)) {
        try {
            prefix_ = text.find('/') == std::string_view::npos
                          ? std::nullopt
                          : std::optional(net::Prefix::parse(text));
        } catch (const BadValue&) {
            prefix_.reset();  // it is still being typed
        }
    }

    bool is_exact(const SessionCopy& session) const {
        return session.exporter() == address_ || session.key.address == address_;
    }

    bool matches(const SessionCopy& session) const {
        if (prefix_) {
            return prefix_->contains(session.exporter()) || prefix_->contains(session.key.address);
        }
        const auto has_text = [this](const std::string& text) {
            return text.find(text_) != std::string::npos;
        };
        return text_.empty() || is_exact(session) || has_text(in_lower_case(session.input)) ||
               has_text(session.exporter().text()) || has_text(session.key.address.text());
    }

private:
    static std::string in_lower_case(std::string_view text) {
        std::string lower(text);
        std::ranges::transform(lower, lower.begin(),
                               [](u8 letter) { return static_cast<char>(std::tolower(letter)); });
        return lower;
    }

    std::string text_;
    std::optional<net::Address> address_;
    std::optional<net::Prefix> prefix_;
};

double rank_of(const Row& row, std::string_view order) {
    const collect::SessionTotals& totals = row.session->totals;
    if (order == "rate") {
        return row.rate;
    }
    if (order == "missed" || order == "trouble") {
        return static_cast<double>(totals.missed_records + totals.missed_messages);
    }
    return static_cast<double>(order == "records"   ? totals.records
                               : order == "skew"    ? static_cast<u64>(std::abs(totals.clock_skew))
                               : order == "silence" ? row.silence
                                                    : 0);
}

Json session_data(const Row& row) {
    const SessionCopy& session = *row.session;
    return {{"worker", session.id.worker},
            {"serial", session.id.serial},
            {"input", session.input},
            {"exporter", session.exporter().text()},
            {"sender", session.key.address.text()},
            {"port", session.key.port},
            {"domain", session.key.domain},
            {"protocol", name_of(session.key.protocol)},
            {"rate", rounded(row.rate)},
            {"records", session.totals.records},
            {"missed_records", session.totals.missed_records},
            {"missed_messages", session.totals.missed_messages},
            {"is_losing", row.is_losing},
            {"sampling", describe_rates(session.sampling)},
            {"sampling_from", name_of(session.sampling.basis)},
            {"skew", session.totals.clock_skew},
            {"silence", row.silence},
            {"is_silent", row.is_silent},
            {"is_skewed", row.is_skewed},
            {"lacks_template", session.lacks_template()},
            {"has_ended", session.has_ended},
            {"held_octets", session.held_octets},
            {"templates", session.template_count}};
}

Json template_data(const TemplateCopy& copy) {
    Json fields = Json::array();
    for (const FieldCopy& field : copy.fields) {
        fields.push_back({{"name", field.name},
                          {"refused_name", field.refused_name},
                          {"type", ipfix::name_of(field.type)},
                          {"length", field.length}});
    }
    return {{"id", copy.id},
            {"scope_count", copy.scope_count},
            {"age", copy.age},
            {"fields", std::move(fields)}};
}

}  // namespace

std::string sessions_of(const StatusSnapshot& snapshot, const SessionSelection& selection) {
    constexpr std::size_t screen = 15;
    const Search search(selection.search);
    const std::vector<Row> all = all_rows(snapshot);
    std::vector<std::tuple<bool, int, double, const Row*>> ranked;
    for (const Row& row : all) {
        if (search.matches(*row.session) && (!selection.only_trouble || row.trouble() != 0)) {
            ranked.emplace_back(!search.is_exact(*row.session),
                                selection.order == "trouble" ? -row.trouble() : 0,
                                -rank_of(row, selection.order), &row);
        }
    }
    const std::size_t last_screen = ranked.empty() ? 0 : (ranked.size() - 1) / screen * screen;
    const std::size_t first = std::min(selection.first, last_screen);
    const std::size_t end = std::min(first + screen, ranked.size());
    std::ranges::partial_sort(ranked, ranked.begin() + static_cast<std::ptrdiff_t>(end));
    Json rows = Json::array();
    for (std::size_t at = first; at < end; ++at) {
        rows.push_back(session_data(*std::get<const Row*>(ranked[at])));
    }
    return dump_for_page({{"count", ranked.size()},
                          {"first", first},
                          {"screen", screen},
                          {"run", snapshot.started.wall},
                          {"rows", std::move(rows)}});
}

Json exporters_in_trouble(const StatusSnapshot& snapshot) {
    constexpr std::size_t named = 3;
    const std::vector<Row> rows = all_rows(snapshot);
    const auto those = [&](const auto& has_trouble) {
        std::set<net::Address> exporters;
        for (const Row& row : rows) {
            if (std::invoke(has_trouble, row)) {
                exporters.insert(row.session->exporter());
            }
        }
        Json first = Json::array();
        for (auto at = exporters.begin(); at != exporters.end() && first.size() < named; ++at) {
            first.push_back(at->text());
        }
        return Json{{"count", exporters.size()}, {"first", std::move(first)}};
    };
    return {
        {"without_template", those([](const Row& row) { return row.session->lacks_template(); })},
        {"silent", those(&Row::is_silent)},
        {"skewed", those(&Row::is_skewed)}};
}

std::string templates_of(const Survey::Session* session) {
    constexpr std::size_t most_fields = 5000;
    if (session == nullptr || !session->has_templates) {
        return dump_for_page({{"state", session == nullptr ? "ended" : "pending"}});
    }
    Json templates = Json::array();
    std::size_t fields = 0;
    for (const TemplateCopy& copy : session->templates) {
        if (std::exchange(fields, fields + copy.fields.size()) < most_fields) {
            templates.push_back(template_data(copy));
        }
    }
    return dump_for_page({{"state", "ready"},
                          {"count", session->templates.size()},
                          {"templates", std::move(templates)}});
}

}  // namespace weir::app::status
