// The settings that a reload cannot change.
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

/// "input 'routers'" for an item of a list that has a name, or else "'http'".
std::map<std::string, const Setting*> parts_of(std::span<const Setting> sections) {
    std::map<std::string, const Setting*> parts;
    for (const Setting& section : sections) {
        if (section.name != "inputs" && section.name != "ports") {
            parts.emplace(quote(section.name), &section);
            continue;
        }
        for (const Setting& item : section.items()) {
            parts.emplace(fmt::format("{} {}", section.name == "inputs" ? "input" : "port",
                                      quote(item.require("name").value)),
                          &item);
        }
    }
    return parts;
}

template <class Item>
bool are_in_the_same_order(const std::vector<Item>& some, const std::vector<Item>& others) {
    return std::ranges::equal(some, others, {}, &Item::name, &Item::name);
}

}  // namespace

void Config::refuse_lasting_changes(const Config& running) const {
    std::map<std::string, const Setting*> before = parts_of(running.lasting);
    std::vector<std::string> changes;
    for (const auto& [name, setting] : parts_of(lasting)) {
        if (const auto old = before.extract(name); !old) {
            changes.push_back(fmt::format("{} is new ({})", name, setting->where.text()));
        } else if (old.mapped()->digest() != setting->digest()) {
            changes.push_back(fmt::format("{} has changed ({})", name, setting->where.text()));
        }
    }
    for (const auto& each : before) {
        changes.push_back(each.first + " is gone");
    }
    if (changes.empty() && !(are_in_the_same_order(inputs, running.inputs) &&
                             are_in_the_same_order(ports, running.ports))) {
        changes.emplace_back("the order of inputs or ports has changed");
    }
    if (!changes.empty()) {
        throw ConfigError(fmt::format("this needs a restart: {}", fmt::join(changes, "; ")));
    }
}

}  // namespace weir::config
