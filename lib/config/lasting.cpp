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

/// "port 'p0'" for a port, or else "'eal'".
std::map<std::string, const Setting*> parts_of(std::span<const Setting> sections) {
    std::map<std::string, const Setting*> parts;
    for (const Setting& section : sections) {
        if (section.name != "ports") {
            parts.emplace(quote(section.name), &section);
            continue;
        }
        for (const Setting& item : section.items()) {
            parts.emplace("port " + quote(item.require("name").value), &item);
        }
    }
    return parts;
}

/// They are merged by time from the start, and would otherwise be read twice.
std::vector<std::pair<std::string, Digest>> file_inputs_of(const Config& config) {
    std::vector<std::pair<std::string, Digest>> files;
    for (const Input& input : config.inputs) {
        if (input.transport == Transport::file) {
            files.emplace_back(input.name, input.source);
        }
    }
    return files;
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
        changes.push_back(each.first + " was removed");
    }
    if (changes.empty() &&
        !std::ranges::equal(ports, running.ports, {}, &Port::name, &Port::name)) {
        changes.emplace_back("the order of the ports has changed");
    }
    if (file_inputs_of(*this) != file_inputs_of(running)) {
        changes.emplace_back("the files that inputs read have changed");
    } else if (is_replay()) {
        changes.emplace_back("only files are left as inputs");
    }
    if (!changes.empty()) {
        throw ConfigError(fmt::format("this change needs a restart: {}", fmt::join(changes, "; ")));
    }
}

}  // namespace weir::config
