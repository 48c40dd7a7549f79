#include "drivers/dpdk/eal_options.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <set>

#include "core/text.hpp"
#include "drivers/dpdk/compat.hpp"
#include "drivers/dpdk/sizes.hpp"

namespace weir::drivers::dpdk {
namespace {

constexpr u64 mebibyte = 1 << 20;

/// One name for the options that set the same thing.
std::string_view subject_of(std::string_view name) {
    if (name == "-c" || name == "--lcores") {
        return "-l";
    }
    return name == numa_option("mem") ? "-m"
           : name == "--allow"        ? "-a"
           : name == "--block"        ? "-b"
                                      : name;
}

/// Both of the names that DPDK has had for an option work with every version.
std::string current_name(std::string name) {
    for (const char* ending : {"mem", "limit"}) {
        if (name == fmt::format("--socket-{}", ending) ||
            name == fmt::format("--numa-{}", ending)) {
            return numa_option(ending);
        }
    }
    return name;
}

/// af_packet's ring of 512 frames overflows in any burst, and before 25.03 DPDK does not report
/// that. Nor do its slots hold jumbo frames. A block must be whole pages and whole slots.
std::string with_roomy_ring(const config::Device& device, const config::Port& port) {
    std::string devargs = device.devargs;
    if (!devargs.starts_with("net_af_packet") || device.argument("blocksz")) {
        return devargs;
    }
    if (const u16 room = frame_room(port.mtu);
        room > frame_room(0) && !device.argument("framesz")) {
        devargs += fmt::format(",framesz={},blocksz={}", room, 4 * room);
    }
    if (!device.argument("framecnt")) {
        devargs += fmt::format(",framecnt={}", 2 * port.rx_descriptors);
    }
    return devargs;
}

void add_memory(EalOptions& options, bool has_cards, const Circumstances& circumstances) {
    const u64 needed = memory_needed(options, circumstances);
    if (!options.has("--no-huge") && !options.has("--huge-dir") &&
        circumstances.free_hugepage_memory < needed) {
        if (has_cards && !options.has("-m")) {
            throw Failure(fmt::format(
                "the ports need {0} MiB of hugepages, and {1} MiB are free.\n  As root, reserve "
                "them on the NUMA node of the cards with 'dpdk-hugepages.py -p 2M --setup {0}M',"
                "\n  or for good with 'hugepages={2}' on the kernel's command line.",
                needed / mebibyte, circumstances.free_hugepage_memory / mebibyte,
                needed / mebibyte / 2));
        }
        if (!has_cards) {
            options.add("--no-huge");
        }
    }
    if (options.has("--no-huge") && !options.has("-m")) {
        options.add("-m", std::to_string(needed / mebibyte));
    }
    // With no files left behind, several Weirs can run side by side.
    if (!options.has("--in-memory") && !options.has("--no-shconf") &&
        !options.has("--file-prefix")) {
        options.add(options.has("--no-huge") || options.has("--legacy-mem") ||
                            options.has("--huge-dir")
                        ? "--no-shconf"
                        : "--in-memory");
    }
}

}  // namespace

std::string numa_option(std::string_view ending) {
    return fmt::format("{}-{}", compat::numa_prefix, ending);
}

EalOptions::EalOptions(std::span<const std::string> configured,
                       std::span<const std::string> command_line)
    : options_(parse(command_line)) {
    std::vector<Option> kept = parse(configured);
    std::erase_if(kept, [&](const Option& option) {
        // These may repeat, and a later one overrides an earlier by itself.
        return option.name != "-d" && option.name != "--vdev" && option.name != "--log-level" &&
               has(option.name);
    });
    options_.insert(options_.begin(), kept.begin(), kept.end());
}

std::vector<EalOptions::Option> EalOptions::parse(std::span<const std::string> words) {
    std::vector<Option> options;
    for (const std::string& word : words) {
        if (word.size() >= 2 && word[0] == '-') {
            const std::size_t name_size = word[1] == '-' ? word.find_first_of("= ") : 2;
            Option& option =
                options.emplace_back(Option{.name = current_name(word.substr(0, name_size))});
            if (name_size < word.size()) {
                option.value = trim(word.substr(name_size + (word[1] == '-' ? 1 : 0)));
            }
        } else if (options.empty() || options.back().value) {
            throw ConfigError(fmt::format("{} is not an EAL option", quote(word)));
        } else {
            options.back().value = word;
        }
    }
    return options;
}

bool EalOptions::has(std::string_view name) const {
    return std::ranges::any_of(options_, [&](const Option& option) {
        return subject_of(option.name) == subject_of(name);
    });
}

void EalOptions::add(std::string name, std::optional<std::string> value) {
    // First, so that the operator's own have the last word.
    options_.insert(options_.begin(), {.name = std::move(name), .value = std::move(value)});
}

std::vector<std::string> EalOptions::values(std::string_view name) const {
    std::vector<std::string> found;
    for (const Option& option : options_) {
        if (option.name == name) {
            found.push_back(option.value.value_or(""));
        }
    }
    return found;
}

std::vector<std::string> EalOptions::arguments() const {
    std::vector<std::string> words;
    for (const auto& [name, value] : options_) {
        if (value && name.starts_with("--")) {
            words.push_back(fmt::format("{}={}", name, *value));
        } else {
            words.push_back(name);
            if (value) {
                words.push_back(*value);
            }
        }
    }
    return words;
}

u32 EalOptions::lcore_bound() const {
    constexpr u64 most = 1024;
    u64 count = 0;
    for (const auto& [name, value] : options_) {
        if (subject_of(name) != "-l" || !value) {
            continue;
        }
        std::string list = *value;
        if (name == "-c") {
            for (const char digit : list) {
                count += static_cast<u64>(
                    std::popcount(parse_unsigned(fmt::format("0x{}", digit)).value_or(0)));
            }
            continue;
        }
        std::ranges::replace_if(
            list, [](char letter) { return letter == '(' || letter == ')'; }, ' ');
        for (const std::string_view group : split(list, ',')) {
            const std::vector<std::string_view> ends = split(group.substr(0, group.find('@')), '-');
            const u64 first = parse_unsigned(trim(ends.front())).value_or(0);
            const u64 last = parse_unsigned(trim(ends.back())).value_or(0);
            count += std::min(std::max(first, last) - std::min(first, last), most) + 1;
        }
    }
    return static_cast<u32>(std::clamp<u64>(count, 1, most));
}

u64 memory_needed(const EalOptions& options, const Circumstances& circumstances) {
    constexpr u64 base = 64 * mebibyte;
    const u64 needed = base + (options.lcore_bound() * circumstances.memory_per_lcore);
    return (needed + base - 1) / base * base;
}

void complete(EalOptions& options, std::span<const config::Port> ports,
              const Circumstances& circumstances) {
    if (options.has("-a") || options.has("-b")) {
        throw ConfigError(
            "leave out the EAL options -a and -b: Weir uses the cards that 'ports' "
            "names, and no others. Put a card's arguments in its 'device'");
    }
    bool has_cards = false;
    std::set<std::string> named;
    for (const config::Port& port : ports) {
        has_cards |= !port.is_virtual();
        for (const config::Device& device : port.devices) {
            if (named.insert(device.name()).second) {
                options.add(device.is_virtual() ? "--vdev" : "-a", with_roomy_ring(device, port));
            }
        }
    }
    if (!has_cards && !options.has("--no-pci")) {
        options.add("--no-pci");
    }
    if (!options.has("-l")) {
        options.add("--lcores", fmt::format("0@{}", circumstances.first_cpu));
    }
    if (!options.has("--telemetry") && !options.has("--no-telemetry")) {
        options.add("--no-telemetry");
    }
    if (std::ranges::any_of(ports,
                            [](const config::Port& port) { return port.bond.has_value(); })) {
        // Or it would tell the operator to poll often enough for LACP, which the workers do.
        options.add("--log-level", "pmd.net.bond*:error");
    }
    options.add("--log-level", "*:warning");
    add_memory(options, has_cards, circumstances);
}

}  // namespace weir::drivers::dpdk
