#include "app/status/metrics.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <iterator>
#include <map>
#include <vector>

namespace weir::app::status {
namespace {

std::string escape_for_metrics(std::string_view text, std::string_view special) {
    std::string escaped;
    for (const char letter : text) {
        if (special.find(letter) != std::string_view::npos) {
            escaped += '\\';
        }
        escaped += letter == '\n' ? 'n' : letter;
    }
    return escaped;
}

class Labels {
public:
    Labels with(std::string_view name, std::string_view value) const {
        Labels more;
        more.text_ = fmt::format(R"({}{}{}="{}")", text_, text_.empty() ? "" : ",", name,
                                 escape_for_metrics(value, "\\\n\""));
        return more;
    }
    const std::string& text() const { return text_; }

private:
    std::string text_;
};

/// Gathers the samples of each metric, as the format wants them together.
class Exposition {
public:
    /// The name goes behind "weir_". As is the custom, that of a counter ends in "_total".
    template <class Number>
    void add(const std::string& name, std::string_view help, const Labels& labels, Number value) {
        Family& family = families_[name];
        if (std::ranges::count(family.helps, help) == 0) {
            family.helps.push_back(help);  // steps of different kinds may share a counter's name
        }
        const bool is_bare = labels.text().empty();
        fmt::format_to(std::back_inserter(family.samples), "weir_{}{}{}{} {}\n", name,
                       is_bare ? "" : "{", labels.text(), is_bare ? "" : "}", value);
    }

    std::string text() const {
        std::string text;
        for (const auto& [name, family] : families_) {
            const std::string help = fmt::to_string(fmt::join(family.helps, " | "));
            text += fmt::format("# HELP weir_{0} {1}\n# TYPE weir_{0} {2}\n", name,
                                escape_for_metrics(help, "\\\n"),
                                name.ends_with("_total") ? "counter" : "gauge");
            text += family.samples;
        }
        return text;
    }

private:
    struct Family {
        std::vector<std::string_view> helps;
        std::string samples;
    };

    std::map<std::string, Family> families_;
};

std::string metric_word(std::string_view text) {
    std::string word;
    std::ranges::transform(text, std::back_inserter(word), [](u8 letter) {
        return static_cast<char>(std::isalnum(letter) != 0 ? std::tolower(letter) : '_');
    });
    return word;
}

/// What a path gives the metrics of its counters.
struct Subject {
    std::string prefix;
    Labels labels;
};

/// A path has sections and names in turn. Each name is a label, and the last section the prefix:
/// {"pipelines", "web", "steps", "1.select"} gives step_...{pipeline="web",step="1.select"}.
Subject subject_of(const CounterPath& path) {
    Subject subject;
    for (std::size_t at = 0; at < path.size(); at += 2) {
        std::string singular = metric_word(path[at]);
        if (singular.ends_with('s')) {
            singular.pop_back();
        }
        if (at + 1 < path.size()) {
            subject.labels = subject.labels.with(singular, path[at + 1]);
            subject.prefix.clear();
        }
        subject.prefix += singular + '_';
    }
    return subject;
}

template <class Number>
double in_seconds(Number amount, u64 per_second) {
    return static_cast<double>(amount) / static_cast<double>(per_second);
}

/// Prometheus wants base units.
struct BaseUnit {
    std::string_view from;
    const char* to;
    double per_base;
};
constexpr std::array<BaseUnit, 3> base_units{{
    {.from = "milliseconds", .to = "seconds", .per_base = 1e3},
    {.from = "nanoseconds", .to = "seconds", .per_base = 1e9},
    {.from = "megabits", .to = "bytes", .per_base = 8e-6},
}};

void add_reading(Exposition& out, const Subject& subject, const Readings::Reading& reading) {
    std::string name = subject.prefix + metric_word(reading.info.name);
    const char* const ending = reading.info.is_gauge ? "" : "_total";
    for (const BaseUnit& unit : base_units) {
        if (name.ends_with(unit.from)) {
            name.resize(name.size() - unit.from.size());
            out.add(name + unit.to + ending, reading.info.help, subject.labels,
                    static_cast<double>(reading.value) / unit.per_base);
            return;
        }
    }
    out.add(name + ending, reading.info.help, subject.labels, reading.value);
}

void add_readings(Exposition& out, const Readings& readings) {
    for (const auto& [path, place] : readings.places()) {
        const Subject subject = subject_of(path);
        const Labels where = Labels().with("where", dotted(path));
        for (const Readings::Reading& reading : place) {
            add_reading(out, subject, reading);
            if (reading.info.loss) {
                out.add("losses_total",
                        "Every counter of lost data, by place and reason; the unit depends on the "
                        "reason",
                        where.with("reason", reading.info.name), reading.value);
            }
        }
    }
    for (const Readings::Table& table : readings.tables()) {
        const Labels labels =
            Labels().with("where", dotted(*table.path)).with("table", table.info.name);
        out.add("fill_ratio",
                "How full a table or queue is over all workers, as a fraction of its limit", labels,
                table.ratio());
        out.add("fill_near_limit", "Workers on which the table or queue is at least 90% full",
                labels, table.near_limit);
    }
}

void add_exporters(Exposition& out, const ExporterLedger::Accounts& accounts) {
    for (const auto& [key, account] : accounts) {
        const auto& [input, address] = key;
        const Labels labels =
            Labels().with("input", input).with("exporter", address ? address->text() : "other");
        const auto add = [&](const char* name, std::string_view help, auto value) {
            out.add(std::string("exporter_") + name, help, labels, value);
        };
        const collect::SessionTotals& totals = account.totals;
        add("messages_total", "Well-formed messages decoded from the exporter", totals.messages);
        add("records_total", "Flow records decoded from the exporter", totals.records);
        add("missed_records_total",
            "Records that never arrived, going by the exporter's sequence numbers",
            totals.missed_records);
        add("missed_messages_total",
            "Messages that never arrived, going by the sequence numbers of an exporter that counts "
            "messages, as in NetFlow v9 and sFlow",
            totals.missed_messages);
        add("reordered_messages_total",
            "Messages from the exporter that arrived out of order, or twice",
            totals.reordered_messages);
        add("sequence_restarts_total", "Times that the exporter's sequence numbers restarted",
            totals.restarts);
        add("open_sessions",
            "The exporter's open sessions, one for each source port and observation domain",
            account.sessions);
        add("sessions_without_template",
            "The exporter's open sessions that send data whose template has not arrived",
            account.without_templates);
        if (address) {
            add("clock_skew_seconds",
                "How far the time in the exporter's latest message was ahead of Weir's clock",
                in_seconds(totals.clock_skew, second));
            add("last_seen_timestamp_seconds",
                "When the exporter's latest message arrived, as UNIX time",
                in_seconds(account.last_seen, second));
        }
    }
}

}  // namespace

std::string metrics_of(const StatusSnapshot& snapshot) {
    Exposition out;
    out.add("build_info", "Always 1; the label 'version' holds Weir's version",
            Labels().with("version", WEIR_VERSION), 1);
    out.add("start_time_seconds", "When Weir started, as UNIX time", {},
            in_seconds(snapshot.started.wall, second));
    out.add("healthy",
            "1 while Weir's workers run; 0 while Weir starts or stops, or a worker is stalled", {},
            snapshot.health == Health::ok ? 1 : 0);
    const std::vector<config::Output>& outputs = snapshot.generation.compiled->config.outputs;
    for (std::size_t index = 0; index < outputs.size(); ++index) {
        out.add("output_up", "1 while the output can deliver records and keeps up with them",
                Labels().with("output", outputs[index].name),
                snapshot.generation.outputs[index]->status.is_up ? 1 : 0);
    }
    add_readings(out, snapshot.readings);
    add_exporters(out, snapshot.survey.accounts);
    return out.text();
}

}  // namespace weir::app::status
