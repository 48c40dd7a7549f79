#include "app/status/page_data.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <functional>

#include "app/status/page_json.hpp"
#include "app/status/session_data.hpp"
#include "config/raw.hpp"

namespace weir::app::status {
namespace {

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
        add_holdings(pipeline, nodes_.back());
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

    /// Between two intervals nothing leaves a pipeline that aggregates.
    void add_holdings(const config::Pipeline& pipeline, Json& node) const {
        u64 keys = 0;
        Millis leaves = never;
        for (std::size_t step = 0; step < pipeline.steps.size(); ++step) {
            if (pipeline.steps[step].name == "aggregate") {
                const CounterPath path{"pipelines", pipeline.name, "steps",
                                       pipeline.label_of(step)};
                const Millis due = readings_.value(path, "next_export_timestamp_seconds") * second;
                keys += readings_.value(path, "keys");
                leaves = due == 0 ? leaves : std::min(leaves, due);
                node["holds"] = keys;
            }
        }
        if (leaves != never) {
            node["leaves_in"] = leaves - std::min(leaves, snapshot_.now.wall);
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

/// A row for each source of routes, then for each of its routers, and then for each one's peers.
Json route_data(const StatusSnapshot& snapshot) {
    const Readings& readings = snapshot.readings;
    Json rows = Json::array();
    for (const routes::Settings& source : snapshot.generation.compiled->config.routes) {
        const CounterPath own{"routes", source.name};
        rows.push_back(
            {{"source", source.name}, {"loaded_routers", readings.value(own, "loaded_routers")}});
        for (auto at = readings.places().upper_bound(own);
             at != readings.places().end() && at->first.size() > own.size() &&
             std::ranges::equal(own, std::span(at->first).first(own.size()));
             ++at) {
            const CounterPath& path = at->first;
            const bool is_peer = path.size() > 4;
            rows.push_back({{"source", source.name},
                            {"router", path[3]},
                            {"peer", is_peer ? path[5] : ""},
                            {"routes", readings.value(path, "routes")},
                            {"is_up", readings.value(path, is_peer ? "up" : "connected") != 0},
                            {"is_loaded", is_peer || readings.value(path, "loaded") != 0}});
        }
    }
    return rows;
}

Json refusal_data(const StatusSnapshot& snapshot) {
    return snapshot.refusal
               ? Json{{"time", snapshot.refusal->time}, {"error", snapshot.refusal->error}}
               : Json();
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
         {"refused_reload", refusal_data(snapshot)},
         {"exporters", exporters_in_trouble(snapshot)},
         {"routes", route_data(snapshot)},
         {"cores", core_data(snapshot.readings)},
         {"tables", fullest_tables(snapshot.readings)}});
}

}  // namespace weir::app::status
