#include "app/doctor/cpu_list.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::app::checkup {
namespace {

/// A number, a range, or a list in brackets.
Cpus parse_cpu_group(std::string_view text) {
    text = trim(text);
    return parse_cpu_list(
        text.starts_with('(') && text.ends_with(')') ? text.substr(1, text.size() - 2) : text);
}

std::vector<std::string_view> split_outside_brackets(std::string_view text) {
    std::vector<std::string_view> parts;
    std::size_t start = 0;
    bool is_inside = false;
    for (std::size_t at = 0; at <= text.size(); ++at) {
        if (at == text.size() || (text[at] == ',' && !is_inside)) {
            parts.push_back(text.substr(start, at - start));
            start = at + 1;
        } else {
            is_inside = text[at] == '(' || (is_inside && text[at] != ')');
        }
    }
    return parts;
}

/// Without '@', each lcore of a range has its own processor, and those in brackets share theirs.
Lcores parse_lcore_map(std::string_view text) {
    Lcores lcores;
    for (const std::string_view part : split_outside_brackets(text)) {
        const std::size_t at = part.find('@');
        const Cpus ids = parse_cpu_group(part.substr(0, at));
        const Cpus cpus = at == std::string_view::npos ? ids : parse_cpu_group(part.substr(at + 1));
        if (ids.empty() || cpus.empty()) {
            return {};
        }
        for (const u32 id : ids) {
            lcores[id] = part.find_first_of("@(") == std::string_view::npos ? Cpus{id} : cpus;
        }
    }
    return lcores;
}

}  // namespace

Cpus parse_cpu_list(std::string_view text) {
    constexpr u64 most = 65535;
    Cpus cpus;
    for (const std::string_view range : split(text, ',')) {
        const std::vector<std::string_view> ends = split(range, '-');
        if (ends.size() > 2) {
            return {};
        }
        const u64 first = parse_unsigned(trim(ends.front())).value_or(never);
        const u64 last = parse_unsigned(trim(ends.back())).value_or(never);
        if (std::max(first, last) > most) {
            return {};
        }
        for (u64 cpu = std::min(first, last); cpu <= std::max(first, last); ++cpu) {
            cpus.insert(static_cast<u32>(cpu));
        }
    }
    return cpus;
}

Cpus parse_cpu_mask(std::string_view text) {
    std::string digits(text.substr(equal_ignoring_case(text.substr(0, 2), "0x") ? 2 : 0));
    std::erase(digits, ',');
    std::ranges::reverse(digits);
    Cpus cpus;
    for (u32 bit = 0; bit < 4 * digits.size(); ++bit) {
        const std::optional<u64> digit = parse_unsigned(fmt::format("0x{}", digits[bit / 4]));
        if (!digit) {
            return {};
        }
        if (((*digit >> (bit % 4)) & 1) != 0) {
            cpus.insert(bit);
        }
    }
    return cpus;
}

Lcores parse_lcores(std::string_view option, std::string_view value) {
    Lcores lcores;
    if (option == "--lcores") {
        lcores = parse_lcore_map(value);
    } else {
        for (const u32 cpu : option == "-c" ? parse_cpu_mask(value) : parse_cpu_list(value)) {
            lcores[cpu] = {cpu};
        }
    }
    if (lcores.empty()) {
        throw ConfigError(fmt::format("the EAL option {} cannot be {}", option, quote(value)));
    }
    return lcores;
}

std::string cpu_list(const Cpus& cpus) {
    std::string text;
    for (const u32 cpu : cpus) {
        if (!cpus.contains(cpu - 1)) {
            text += fmt::format("{}{}", text.empty() ? "" : ",", cpu);
        } else if (!cpus.contains(cpu + 1)) {
            text += fmt::format("-{}", cpu);
        }
    }
    return text;
}

std::string name_cpus(const Cpus& cpus) {
    return (cpus.size() == 1 ? "processor " : "processors ") + cpu_list(cpus);
}

Cpus cpus_of(const Lcores& lcores) {
    Cpus all;
    for (const auto& [id, cpus] : lcores) {
        all.insert(cpus.begin(), cpus.end());
    }
    return all;
}

Cpus with(Cpus cpus, const Cpus& others) {
    cpus.insert(others.begin(), others.end());
    return cpus;
}

Cpus without(Cpus cpus, const Cpus& others) {
    std::erase_if(cpus, [&](u32 cpu) { return others.contains(cpu); });
    return cpus;
}

}  // namespace weir::app::checkup
