#include "process/common/waiting.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace weir::process {

Waiting Waiting::parse(const Setting& setting, const ipfix::Registry& registry, Millis usual_window,
                       std::vector<std::string_view> others) {
    others.insert(others.end(), {"keys", "window", "max_keys", "max_memory"});
    setting.allow_only(others);
    Waiting waiting{.keys = parse_keys(setting, registry), .window = usual_window};
    if (const Setting* found = setting.find("window")) {
        waiting.window = found->duration(1, day);
    }
    if (const Setting* found = setting.find("max_keys")) {
        waiting.max_keys = found->integer(1, 500'000'000);
    }
    if (const Setting* found = setting.find("max_memory")) {
        waiting.max_memory = found->size(u64{1} << 20, u64{1} << 42);
    }
    return waiting;
}

std::vector<record::FieldName> parse_keys(const Setting& setting, const ipfix::Registry& registry) {
    std::vector<record::FieldName> keys;
    if (const Setting* found = setting.find("keys")) {
        keys = record::FieldName::parse_all(found->items(), registry);
        if (std::ranges::any_of(keys, ipfix::is_list, &record::FieldName::type)) {
            found->fail("a list cannot be a key");
        }
        if (keys.empty()) {
            found->fail("'keys' is empty; leave it out to use the default keys");
        }
        return keys;
    }
    for (const std::string_view name : {"src", "dst", "sport", "dport", "proto"}) {
        keys.push_back(record::FieldName::parse(name, registry));
    }
    return keys;
}

std::string describe_fields(std::span<const record::FieldName> names) {
    std::vector<std::string_view> texts;
    std::ranges::transform(names, std::back_inserter(texts), &record::FieldName::text);
    return fmt::format("[{}]", fmt::join(texts, ", "));
}

}  // namespace weir::process
