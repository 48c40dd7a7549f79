// How an input treats its exporters.
#include "config/sections.hpp"
#include "core/endian.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

constexpr auto policy_names = std::to_array<std::string_view>(
    {"template_lifetime", "max_templates", "hold", "max_held", "ignore_port", "trust_origin",
     "sampling_default", "sampling_override", "max_sender_sessions", "max_sender_memory",
     "out_counters", "teardown"});

/// Allows the settings of a policy beside `others`, and takes what is not set from `policy`.
collect::Policy parse_policy(const Setting& setting, std::vector<std::string_view> others,
                             collect::Policy policy) {
    others.insert(others.end(), policy_names.begin(), policy_names.end());
    setting.allow_only(others);
    if (const Setting* found = setting.find("template_lifetime")) {
        policy.template_lifetime = found->duration(10, 366 * day);
    }
    if (const Setting* found = setting.find("max_templates")) {
        policy.max_templates = static_cast<u32>(found->integer(1, 65280));
    }
    if (const Setting* found = setting.find("hold")) {
        policy.hold = found->duration(0, 366 * day);
    }
    if (const Setting* found = setting.find("max_held")) {
        policy.max_held = found->size(0, u64{1} << 40);
    }
    if (const Setting* found = setting.find("max_sender_sessions")) {
        policy.max_sender_sessions = static_cast<u32>(found->integer(1, 16'000'000));
    }
    if (const Setting* found = setting.find("max_sender_memory")) {
        policy.max_sender_memory = found->size(u64{1} << 20, u64{1} << 40);
    }
    if (const Setting* found = setting.find("ignore_port")) {
        policy.ignore_port = found->boolean();
    }
    if (const Setting* found = setting.find("trust_origin")) {
        policy.origin =
            static_cast<collect::OriginTrust>(found->choice({"sender", "reports", "fields"}));
    }
    if (const Setting* found = setting.find("sampling_default")) {
        policy.sampling_default = static_cast<u32>(found->integer(1, largest_uint(4)));
    }
    if (const Setting* found = setting.find("sampling_override")) {
        policy.sampling_override = static_cast<u32>(found->integer(1, largest_uint(4)));
    }
    if (const Setting* found = setting.find("out_counters")) {
        policy.out_is_reverse = found->choice({"forward", "reverse"}) == 1;
    }
    if (const Setting* found = setting.find("teardown")) {
        policy.teardown = static_cast<record::Teardown>(found->choice({"total", "delta"}));
    }
    return policy;
}

}  // namespace

collect::Settings parse_collect_settings(const Setting& setting,
                                         std::vector<std::string_view> others) {
    collect::Settings settings;
    if (const Setting* url = setting.find("url");
        url != nullptr && equal_ignoring_case(url->value.substr(0, 5), "file:")) {
        settings.policy.template_lifetime = never;
        settings.policy.hold = never;
    }
    if (const Setting* found = setting.find("max_exporters")) {
        settings.max_exporters = static_cast<u32>(found->integer(1, 16'000'000));
        settings.policy.max_sender_sessions =
            std::max(settings.policy.max_sender_sessions, settings.max_exporters / 2);
    }
    others.insert(others.end(), {"allow", "exporters", "max_exporters", "max_held_total"});
    settings.policy = parse_policy(setting, std::move(others), settings.policy);

    for (const Setting& item : setting.items_of("exporters")) {
        collect::Rule rule{.policy = parse_policy(item, {"address", "domain"}, settings.policy)};
        rule.exporters = item.require("address").parse(net::Prefix::parse);
        if (const Setting* domain = item.find("domain")) {
            rule.domain = static_cast<u32>(domain->integer(0, largest_uint(4)));
        }
        settings.rules.push_back(rule);
    }
    for (const Setting& prefix : setting.items_of("allow")) {
        settings.allow.push_back(prefix.parse(net::Prefix::parse));
    }
    if (const Setting* allow = setting.find("allow"); allow != nullptr && settings.allow.empty()) {
        allow->fail("'allow' is empty; leave it out to allow every exporter");
    }
    if (const Setting* found = setting.find("max_held_total")) {
        settings.max_held_total = found->size(0, u64{1} << 40);
    }
    return settings;
}

}  // namespace weir::config
