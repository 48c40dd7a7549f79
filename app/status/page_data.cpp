#include "app/status/page_data.hpp"

#include <fmt/format.h>
#include <unistd.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <climits>
#include <cmath>
#include <functional>

#include "config/raw.hpp"
#include "ipfix/element_file.hpp"

namespace weir::app::status {
namespace {

using Json = nlohmann::json;

/// Ill-formed UTF-8 becomes U+FFFD.
std::string dump_for_page(const Json& json) {
    return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

double rounded(double rate) {
    return std::round(rate * 100) / 100;
}

std::string host_name() {
    std::array<char, HOST_NAME_MAX + 1> name{};
    gethostname(name.data(), name.size() - 1);
    return name.data();
}

/// The nodes of the graph. The id of each is the path of its counters.
class GraphData {
public:
    explicit GraphData(const StatusSnapshot& snapshot)
        : snapshot_(snapshot),
          readings_(snapshot.readings),
          config_(snapshot.generation.compiled->config) {}

    Json nodes() && {
        for (const config::Port& port : config_.ports) {
            add_port(port);
        }
        for (const config::Input& input : config_.inputs) {
            const bool is_raw = is_only_replicated(config_, &input - config_.inputs.data());
            add({"inputs", input.name}, is_raw ? "datagrams" : "records", input.url, is_raw);
            if (input.transport == config::Transport::dpdk) {
                link("ports." + config_.ports[input.port].name, "inputs." + input.name);
            }
        }
        for (std::size_t index = 0; index < config_.pipelines.size(); ++index) {
            add_pipeline(index);
        }
        for (const config::Group& group : config_.groups) {
            const bool is_raw = config_.outputs[group.members.front()].is_raw();
            add({"groups", group.name}, is_raw ? "datagrams_in" : "records_in",
                group.balances ? "balance" : "failover", is_raw);
            for (const std::size_t member : group.members) {
                link("groups." + group.name, "outputs." + config_.outputs[member].name);
            }
        }
        for (std::size_t index = 0; index < config_.outputs.size(); ++index) {
            add_output(index);
        }
        for (Json& node : nodes_) {
            node["from"] = feeders_[node["id"].get<std::string>()];
        }
        return std::move(nodes_);
    }

private:
    Json& add(const CounterPath& path, std::string_view counter, std::string_view detail,
              bool is_raw = false) {
        return nodes_.emplace_back(Json{{"id", dotted(path)},
                                        {"kind", path[0]},
                                        {"name", path[1]},
                                        {"detail", detail},
                                        {"is_raw", is_raw},
                                        {"rate", rounded(readings_.rate(path, counter))}});
    }

    void link(std::string from, const std::string& to) { feeders_[to].push_back(std::move(from)); }

    void add_port(const config::Port& port) {
        const CounterPath path{"ports", port.name};
        Json& node = add(path, "frames", port.describe(&config::Device::label));
        node["is_up"] = readings_.value(path, "link_up") != 0;
        if (!port.bond) {
            return;
        }
        for (const config::Device& device : port.devices) {
            const CounterPath member{"ports", port.name, "members", device.label()};
            const auto is = [&](std::string_view gauge) {
                return readings_.value(member, gauge) != 0;
            };
            node["members"].push_back({{"name", device.label()},
                                       {"state", is("active")    ? "active"
                                                 : is("ready")   ? "standby"
                                                 : is("link_up") ? "waiting"
                                                                 : "down"}});
        }
    }

    void add_pipeline(std::size_t index) {
        const config::Pipeline& pipeline = config_.pipelines[index];
        const CounterPath path{"pipelines", pipeline.name};
        std::vector<std::string_view> steps;
        const bool is_raw = !pipeline.has_records;
        std::ranges::transform(is_raw ? pipeline.datagram_filters : pipeline.steps,
                               std::back_inserter(steps), &Setting::name);
        add(path, is_raw ? "datagrams_out" : "records_out", fmt::to_string(fmt::join(steps, " › ")),
            is_raw)["rate_in"] =
            rounded(readings_.rate(path, is_raw ? "datagrams_in" : "records_in"));
        const std::string id = dotted(path);
        for (const std::size_t input : pipeline.from_inputs) {
            link("inputs." + config_.inputs[input].name, id);
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            link("pipelines." + config_.pipelines[feeder].name, id);
        }
        for (const std::size_t group : pipeline.to_groups) {
            link(id, "groups." + config_.groups[group].name);
        }
        for (const std::size_t output : pipeline.to) {
            link(id, "outputs." + config_.outputs[output].name);
        }
    }

    void add_output(std::size_t index) {
        const config::Output& output = config_.outputs[index];
        const CounterPath path{"outputs", output.name};
        const char* const sent = output.is_raw() ? "messages" : "records";
        Json& node = add(path, sent, output.url, output.is_raw());
        node["is_up"] = snapshot_.generation.outputs[index]->status.is_up.load();
        node["records"] = readings_.value(path, sent);
        node["dropped_records"] =
            readings_.value(path, output.is_raw() ? "dropped_messages" : "dropped_records");
        node["spool_octets"] = readings_.value(path, "spool_octets");
        node["waiting_records"] =
            readings_.value(path, "waiting_records") + readings_.value(path, "held_records");
    }

    const StatusSnapshot& snapshot_;
    const Readings& readings_;
    const config::Config& config_;
    Json nodes_ = Json::array();
    std::map<std::string, std::vector<std::string>> feeders_;
};

Json history_data(const StatusSnapshot& snapshot) {
    Json points = Json::array();
    for (const History::Point& point : snapshot.history.points()) {
        points.push_back({snapshot.now.steady - point.time, rounded(point.records_in),
                          rounded(point.records_out), rounded(point.records_lost),
                          rounded(point.other_losses)});
    }
    return points;
}

Json loss_data(const StatusSnapshot& snapshot) {
    const Millis now = snapshot.now.steady;
    Json losses = Json::array();
    for (const auto& [key, loss] : snapshot.history.losses()) {
        losses.push_back({{"path", key.first},
                          {"reason", loss.info.name},
                          {"help", loss.info.help},
                          {"counts_records", counts_records(loss.info)},
                          {"last_minute", loss.since(now - std::min(now, minute))},
                          {"in_history", loss.since(0)},
                          {"total", loss.total},
                          {"age", now - loss.last_time}});
    }
    return losses;
}

Json core_data(const Readings& readings) {
    Json cores = Json::array();
    for (const auto& [path, place] : readings.places()) {
        if (path.size() == 2 && path[0] == "lcores") {
            cores.push_back(
                {{"name", path[1]}, {"busy", readings.rate(path, "busy_nanoseconds") / billion}});
        }
    }
    return cores;
}

/// Those that expire within two weeks, the soonest first.
Json expiring_certificates(const StatusSnapshot& snapshot) {
    std::multimap<u64, const CounterPath*> expiring;
    for (const auto& [path, place] : snapshot.readings.places()) {
        const u64 expiry =
            snapshot.readings.value(path, "certificate_expiry_timestamp_seconds") * second;
        if (expiry != 0 && expiry < snapshot.now.wall + (14 * day)) {
            expiring.emplace(expiry, &path);
        }
    }
    Json certificates = Json::array();
    for (const auto& [expiry, path] : expiring) {
        certificates.push_back(
            {{"path", *path}, {"left", expiry - std::min(expiry, snapshot.now.wall)}});
    }
    return certificates;
}

Json fullest_tables(const Readings& readings) {
    constexpr std::size_t shown = 5;
    std::vector<Readings::Table> tables = readings.tables();
    std::ranges::stable_sort(tables, std::greater(), [](const Readings::Table& table) {
        return std::pair(table.near_limit != 0, table.ratio());
    });
    Json fullest = Json::array();
    for (const Readings::Table& table : std::span(tables).first(std::min(shown, tables.size()))) {
        fullest.push_back({{"path", *table.path},
                           {"name", table.info.name},
                           {"help", table.info.help},
                           {"used", table.used},
                           {"limit", table.limit},
                           {"is_near_limit", table.near_limit != 0}});
    }
    return fullest;
}

double rank_of(const Survey::Session& session, std::string_view order) {
    const collect::SessionTotals& totals = session.totals;
    if (order == "rate") {
        return session.trend.records_per_second;
    }
    return static_cast<double>(order == "records"   ? totals.records
                               : order == "missed"  ? totals.missed_records + totals.missed_messages
                               : order == "skew"    ? static_cast<u64>(std::abs(totals.clock_skew))
                               : order == "silence" ? session.silence
                                                    : 0);
}

Json session_data(const Survey::Session& session, Millis now) {
    const std::optional<Millis>& missed_at = session.trend.missed_at;
    return {{"worker", session.id.worker},
            {"serial", session.id.serial},
            {"input", session.input},
            {"exporter", session.exporter().text()},
            {"sender", session.key.address.text()},
            {"port", session.key.port},
            {"domain", session.key.domain},
            {"protocol", name_of(session.key.protocol)},
            {"rate", rounded(session.trend.records_per_second)},
            {"records", session.totals.records},
            {"missed_records", session.totals.missed_records},
            {"missed_messages", session.totals.missed_messages},
            {"is_losing", missed_at && *missed_at + minute > now},
            {"sampling", describe_rates(session.sampling)},
            {"sampling_from", name_of(session.sampling.basis)},
            {"skew", session.totals.clock_skew},
            {"silence", session.silence},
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

std::string overview_of(const StatusSnapshot& snapshot) {
    return dump_for_page(
        {{"version", WEIR_VERSION},
         {"host", host_name()},
         {"health", name_of(snapshot.health)},
         {"uptime", snapshot.now.steady - snapshot.started.steady},
         {"history_span", History::span},
         {"history", history_data(snapshot)},
         {"losses", loss_data(snapshot)},
         {"nodes", GraphData(snapshot).nodes()},
         {"certificates", expiring_certificates(snapshot)},
         {"is_standby", snapshot.readings.value({"role"}, "standby") != 0},
         {"stranded_spools", snapshot.readings.value({"leftovers"}, "stranded_spools")},
         {"cores", core_data(snapshot.readings)},
         {"tables", fullest_tables(snapshot.readings)}});
}

std::string sessions_of(const StatusSnapshot& snapshot, const SessionSelection& selection) {
    constexpr std::size_t screen = 15;
    const auto matches = [&](const std::string& text) {
        return text.find(selection.search) != std::string::npos;
    };
    std::vector<std::pair<double, const Survey::Session*>> ranked;
    for (const Survey::Session& session : snapshot.survey.sessions) {
        if (matches(session.input) || matches(session.exporter().text()) ||
            matches(session.key.address.text())) {
            ranked.emplace_back(-rank_of(session, selection.order), &session);
        }
    }
    const std::size_t last_screen = ranked.empty() ? 0 : (ranked.size() - 1) / screen * screen;
    const std::size_t first = std::min(selection.first, last_screen);
    const std::size_t end = std::min(first + screen, ranked.size());
    std::ranges::partial_sort(ranked, ranked.begin() + static_cast<std::ptrdiff_t>(end));
    Json rows = Json::array();
    for (std::size_t at = first; at < end; ++at) {
        rows.push_back(session_data(*ranked[at].second, snapshot.now.steady));
    }
    return dump_for_page({{"count", ranked.size()},
                          {"first", first},
                          {"screen", screen},
                          {"rows", std::move(rows)}});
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
