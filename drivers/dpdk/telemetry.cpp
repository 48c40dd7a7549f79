#include "drivers/dpdk/telemetry.hpp"

#include <fmt/format.h>
#include <rte_telemetry.h>
#include <xxhash.h>

#include <algorithm>
#include <cctype>
#include <mutex>
#include <optional>
#include <span>

#include "core/text.hpp"
#include "drivers/dpdk/compat.hpp"

namespace weir::drivers::dpdk {
namespace {

/// DPDK silently leaves out what exceeds 16 KiB. So many of the longest entries still fit.
constexpr std::size_t entries_per_reply = 100;

// A command has no context, and cannot be taken back.
std::mutex telemetry_mutex;
const Telemetry::Source* telemetry_source = nullptr;

std::vector<CounterTotal> read_for_telemetry() {
    const std::scoped_lock lock(telemetry_mutex);
    return telemetry_source == nullptr ? std::vector<CounterTotal>() : (*telemetry_source)();
}

/// "inputs/routers". One that is too long for DPDK ends in a hash instead.
std::string telemetry_path(const CounterPath& path) {
    constexpr std::size_t longest = RTE_TEL_MAX_STRING_LEN - 1;
    constexpr std::size_t hash_size = 17;
    const std::string text = fmt::to_string(fmt::join(path, "/"));
    return text.size() <= longest ? text
                                  : fmt::format("{}~{:016x}", text.substr(0, longest - hash_size),
                                                XXH3_64bits(text.data(), text.size()));
}

/// DPDK refuses a key with anything but letters, digits, '_' and '/'.
std::string telemetry_key(std::string_view name) {
    std::string key(name);
    std::ranges::replace_if(key, [](u8 letter) { return std::isalnum(letter) == 0; }, '_');
    return key;
}

/// The entries of one reply, from the number in `first` on. Nothing if that is no number.
template <class Entry>
std::optional<std::span<const Entry>> reply_from(const std::vector<Entry>& entries,
                                                 std::string_view first) {
    const std::optional<u64> skipped = first.empty() ? 0 : parse_unsigned(first);
    if (!skipped) {
        return std::nullopt;
    }
    const std::span rest = std::span(entries).subspan(std::min(*skipped, entries.size()));
    return rest.first(std::min(rest.size(), entries_per_reply));
}

int list_paths(const char* /*command*/, const char* parameters, rte_tel_data* reply) {
    std::vector<std::string> paths;
    std::ranges::transform(read_for_telemetry(), std::back_inserter(paths), telemetry_path,
                           &CounterTotal::path);
    paths.erase(std::ranges::unique(paths).begin(), paths.end());
    const auto chosen = reply_from(paths, trim(parameters == nullptr ? "" : parameters));
    if (!chosen) {
        return -EINVAL;
    }
    rte_tel_data_start_array(reply, RTE_TEL_STRING_VAL);
    for (const std::string& path : *chosen) {
        rte_tel_data_add_array_string(reply, path.c_str());
    }
    return 0;
}

int list_counters(const char* /*command*/, const char* parameters, rte_tel_data* reply) {
    const std::vector<std::string_view> words =
        split(trim(parameters == nullptr ? "" : parameters), ',');
    std::vector<CounterTotal> counters = read_for_telemetry();
    std::erase_if(counters, [&](const CounterTotal& counter) {
        return words.empty() || telemetry_path(counter.path) != words[0];
    });
    const auto chosen = reply_from(counters, words.size() > 1 ? words[1] : "");
    if (counters.empty() || !chosen) {
        return -EINVAL;
    }
    rte_tel_data_start_dict(reply);
    for (const CounterTotal& counter : *chosen) {
        compat::telemetry_add_number(reply, telemetry_key(counter.info.name).c_str(),
                                     counter.value);
    }
    return 0;
}

}  // namespace

Telemetry::Telemetry(Source source) : source_(std::move(source)) {
    static std::once_flag registered;
    std::call_once(registered, [] {
        rte_telemetry_register_cmd("/weir/list", list_paths,
                                   "Returns up to 100 paths. Parameters: [int first]");
        rte_telemetry_register_cmd("/weir/counters", list_counters,
                                   "Returns up to 100 counters. Parameters: path[,int first]");
    });
    const std::scoped_lock lock(telemetry_mutex);
    telemetry_source = &source_;
}

Telemetry::~Telemetry() {
    const std::scoped_lock lock(telemetry_mutex);
    telemetry_source = nullptr;
}

}  // namespace weir::drivers::dpdk
