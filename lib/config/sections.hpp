// The parsers of the sections of a configuration. Each may rely on those above it.
#pragma once

#include <algorithm>

#include "config/config.hpp"

namespace weir::config {

Port parse_port(const Setting& setting, const Config& config);
Input parse_input(const Setting& setting, const Config& config);
Output parse_output(const Setting& setting, const Config& config);
std::vector<Pipeline> parse_pipelines(const Setting& root, const Config& config);

std::optional<Account> parse_account(const Setting& root);
/// `names` has those of all outputs, and after them those of the groups so far.
void add_group(const Setting& setting, NameIndex& names, Config& config);

/// Refuses clear text where it must, and notes which outputs have to tell of it.
void check_protection(Config& config);
/// Refuses a raw or a customer's output that feeds its own input, and warns of any other.
void check_loops(Config& config);
void trace_sources(Config& config);

// Parts of inputs and outputs.
/// Picks the source address and the next hop, as a kernel would from the port's settings.
void route(const Setting& url, const Port& port, Output& output);
Link parse_link(const Setting& setting, const Config& config);
void parse_format(const Setting& setting, Output& output);
void parse_collector(const Setting& setting, Output& output);
void parse_delivery(const Setting& setting, const Config& config, Output& output);

/// Refuses these settings unless the scheme is among `schemes`.
void allow_for(const Setting& setting, Scheme scheme, std::initializer_list<std::string_view> names,
               std::initializer_list<Scheme> schemes);

/// Refuses any setting that is neither its own nor among `others`.
collect::Settings parse_collect_settings(const Setting& setting,
                                         std::vector<std::string_view> others);

/// The `name` of a group. Names appear in counters and logs, so they are kept plain.
std::string parse_name(const Setting& group);

/// The position of the item of this name, or nothing. Many look-ups need a `NameIndex`.
template <class Item>
std::optional<std::size_t> index_of(const std::vector<Item>& items, std::string_view name) {
    const auto found = std::ranges::find(items, name, &Item::name);
    return found == items.end() ? std::nullopt
                                : std::optional(static_cast<std::size_t>(found - items.begin()));
}

template <class Item>
std::vector<std::string_view> names_of(const std::vector<Item>& items) {
    std::vector<std::string_view> names;
    std::ranges::transform(items, std::back_inserter(names), &Item::name);
    return names;
}

}  // namespace weir::config
