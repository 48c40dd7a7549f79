#include "app/print/report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "format/json/text_value.hpp"

namespace weir::app {
namespace {

class JsonTree {
public:
    /// Counters must come sorted by path.
    void add(const CounterTotal& counter) {
        const auto shared = std::ranges::mismatch(open_, counter.path).in1 - open_.begin();
        close_to(static_cast<std::size_t>(shared));
        while (open_.size() < counter.path.size()) {
            add_key(counter.path[open_.size()]);
            open_.push_back(counter.path[open_.size()]);
            text_ += '{';
        }
        add_key(counter.info.name);
        text_ += fmt::to_string(counter.value);
    }

    void add_list(std::string_view key, std::span<const std::string> items) {
        close_to(0);
        add_key(key);
        text_ += fmt::format("[\n    {}\n  ]", fmt::join(items, ",\n    "));
    }

    std::string finish() && {
        close_to(0);
        return text_ + "\n}";
    }

private:
    void new_line() { text_.append(1, '\n').append(2 * (open_.size() + 1), ' '); }

    void add_key(std::string_view key) {
        text_ += text_.back() == '{' ? "" : ",";
        new_line();
        format::append_json_string(text_, key);
        text_ += ": ";
    }

    void close_to(std::size_t depth) {
        while (open_.size() > depth) {
            open_.pop_back();
            new_line();
            text_ += '}';
        }
    }

    std::string text_ = "{";
    CounterPath open_;
};

JsonTree tree_of(std::span<const CounterTotal> totals) {
    JsonTree tree;
    for (const CounterTotal& counter : totals) {
        tree.add(counter);
    }
    return tree;
}

std::string session_as_json(const runtime::SessionReport& session) {
    const auto& [input, key, origin, outgoing_domain, totals] = session;
    return fmt::format(
        R"({{"input": "{}", "address": "{}", "port": {}, "protocol": "{}", "domain": {}, )"
        R"("origin": {}, "outgoing_domain": {}, "messages": {}, "records": {}, )"
        R"("missed_records": {}, "missed_messages": {}, "reordered_messages": {}, )"
        R"("restarts": {}, "clock_skew_ms": {}}})",
        input, key.address.text(), key.port, name_of(key.protocol), key.domain,
        origin.exporter ? '"' + origin.exporter->address.text() + '"' : "null", outgoing_domain,
        totals.messages, totals.records, totals.missed_records, totals.missed_messages,
        totals.reordered_messages, totals.restarts, totals.clock_skew);
}

/// The counters are those of one input, pipeline or output.
std::string summarize_place(std::string_view kind, std::span<const CounterTotal> counters,
                            std::size_t name_width) {
    const auto find = [&](std::string_view name) {
        return std::ranges::find(counters, name, [](const auto& each) { return each.info.name; });
    };
    const auto has = [&](std::string_view name) { return find(name) != counters.end(); };
    const auto line = [&](std::string_view first, std::string_view wording,
                          std::string_view second) {
        return !has(first) || !has(second)
                   ? std::string()
                   : fmt::format("{:<9}{:<{}}{:>15} ", kind, counters.front().path[1], name_width,
                                 grouped(find(first)->value)) +
                         fmt::format(fmt::runtime(wording), grouped(find(second)->value)) + '\n';
    };
    if (kind == "input") {
        return line("records", "records from {} datagrams", "datagrams");
    }
    if (kind == "pipeline") {
        return line("records_in", "records in, {} out", "records_out") +
               line("datagrams_in", "datagrams in, {} out", "datagrams_out");
    }
    return has("datagrams_in") ? line("messages", "raw datagrams of {} octets", "octets")
                               : line("records", "records in {} messages", "messages");
}

}  // namespace

std::string counters_as_json(std::span<const CounterTotal> totals) {
    return tree_of(totals).finish();
}

std::string statistics_as_json(std::span<const CounterTotal> totals,
                               const runtime::ProcessContext& shared) {
    std::vector<std::string> sessions;
    for (const runtime::SessionReport& session : shared.sessions()) {
        sessions.push_back(session_as_json(session));
    }
    std::ranges::sort(sessions);
    JsonTree tree = tree_of(totals);
    tree.add_list("exporters", sessions);
    return std::move(tree).finish();
}

std::string summarize(std::span<const CounterTotal> totals) {
    std::size_t name_width = 16;
    for (const CounterTotal& counter : totals) {
        name_width = std::max(name_width, counter.path.size() == 2 ? counter.path[1].size() : 0);
    }
    std::string text;
    for (const std::string_view kind : {"input", "pipeline", "output"}) {
        for (auto first = totals.begin(); first != totals.end();) {
            const auto end = std::find_if(first, totals.end(), [&](const CounterTotal& each) {
                return each.path != first->path;
            });
            if (const CounterPath& path = first->path;
                path.size() == 2 && path[0] == fmt::format("{}s", kind)) {
                text += summarize_place(kind, {first, end}, name_width);
            }
            first = end;
        }
    }
    // These are no losses, but "nothing lost" would mislead without them.
    constexpr std::array<std::string_view, 5> notable{"not_allowed", "records_not_allowed",
                                                      "connection_failures", "waiting_records",
                                                      "table_writes"};
    for (const CounterTotal& counter : totals) {
        if (counter.value != 0 && std::ranges::count(notable, counter.info.name) != 0) {
            text += fmt::format("{:<9}{}.{} {}: {}\n", "note", fmt::join(counter.path, "."),
                                counter.info.name, grouped(counter.value), counter.info.help);
        }
    }
    const std::size_t without_losses = text.size();
    for (const CounterTotal& counter : totals) {
        if (counter.info.loss && counter.value != 0) {
            text += fmt::format("{:<9}{}\n", "LOSS", describe_loss(counter, counter.value));
        }
    }
    return text.size() == without_losses ? text + "nothing lost\n" : text;
}

std::string describe_loss(const CounterTotal& counter, u64 amount) {
    return fmt::format("{}.{} +{}: {}", fmt::join(counter.path, "."), counter.info.name,
                       grouped(amount), counter.info.help);
}

std::string grouped(u64 number) {
    return number < 1000 ? fmt::to_string(number)
                         : fmt::format("{},{:03}", grouped(number / 1000), number % 1000);
}

}  // namespace weir::app
