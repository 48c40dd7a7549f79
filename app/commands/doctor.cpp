#include <fmt/format.h>

#include <array>

#include "app/commands/commands.hpp"
#include "app/doctor/checkup.hpp"
#include "core/text.hpp"
#include "format/json/text_value.hpp"

namespace weir::app {
namespace {

using checkup::Findings;
using checkup::Level;

std::string_view name_of_level(Level level) {
    constexpr std::array<std::string_view, 3> names{"ok", "warning", "error"};
    return names.at(static_cast<std::size_t>(level));
}

long count_of_level(const Findings& findings, Level level) {
    return std::ranges::count(findings, level, &checkup::Finding::level);
}

std::string findings_as_text(const Findings& findings) {
    std::string text;
    for (const auto& [level, check, message, fix] : findings) {
        text += fmt::format("{:<8} {:<10} {}\n", name_of_level(level), check, message);
        std::string_view label = "fix";
        for (const std::string_view line : split(fix, '\n')) {
            text += line.empty() ? "" : fmt::format("{:8} {:<10} {}\n", "", label, line);
            label = "";
        }
    }
    const long errors = count_of_level(findings, Level::error);
    const long warnings = count_of_level(findings, Level::warning);
    return text + fmt::format("\n{} error{}, {} warning{}\n", errors, errors == 1 ? "" : "s",
                              warnings, warnings == 1 ? "" : "s");
}

std::string findings_as_json(const Findings& findings) {
    const auto quoted = [](std::string_view text) {
        std::string json;
        format::append_json_string(json, text);
        return json;
    };
    std::vector<std::string> items;
    for (const auto& [level, check, message, fix] : findings) {
        items.push_back(fmt::format(R"({{"level": "{}", "check": "{}", "message": {}, "fix": {}}})",
                                    name_of_level(level), check, quoted(message),
                                    fix.empty() ? "null" : quoted(fix)));
    }
    return fmt::format(
        "{{\n  \"errors\": {},\n  \"warnings\": {},\n  \"findings\": [\n    {}\n  ]\n}}\n",
        count_of_level(findings, Level::error), count_of_level(findings, Level::warning),
        fmt::join(items, ",\n    "));
}

}  // namespace

int doctor(const DoctorOptions& options) {
    const checkup::Host host(options.root);
    if (host.text("sys/devices/system/cpu/online").empty()) {
        throw Failure(fmt::format("there is no sysfs under {}", quote(options.root)));
    }
    Findings findings;
    if (options.config.empty()) {
        if (!options.eal.empty()) {
            throw ConfigError("EAL options are checked together with a configuration; name one");
        }
        checkup::survey_devices(host, findings);
        checkup::survey_memory(host, findings);
        checkup::survey_processors(host, findings);
    } else {
        const config::Config config = config::Config::load(options.config);
        const checkup::Demand demand(host, config, options.eal);
        check_devices(host, demand, findings);
        check_memory(host, demand, findings);
        check_processors(host, demand, findings);
    }
    print(options.json ? findings_as_json(findings) : findings_as_text(findings));
    return count_of_level(findings, Level::error) == 0 ? 0 : 1;
}

}  // namespace weir::app
