#include "config/config.hpp"

#include <fmt/format.h>

#include <cctype>

#include "config/claims.hpp"
#include "config/customers.hpp"
#include "config/routes.hpp"
#include "config/sections.hpp"
#include "config/settings_file.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

bool is_group(const Setting& output) {
    return output.find("url") == nullptr &&
           (output.find("members") != nullptr || output.find("group") != nullptr);
}

template <class Item, class Parse>
void parse_section(const Setting& root, std::string_view section, const Config& config,
                   std::vector<Item>& items, Parse parse) {
    NameIndex names;
    for (const Setting& setting : root.items_of(section)) {
        if (is_group(setting) && section == "outputs") {
            continue;
        }
        Item item = parse(setting, config);
        if (!names.add(item.name)) {
            setting.fail(fmt::format("two {} are named {}", section, quote(item.name)));
        }
        items.push_back(std::move(item));
    }
}

template <class Item>
void warn_of_unused(Config& config, const std::vector<Item>& links,
                    std::vector<std::size_t> Pipeline::* uses) {
    std::vector<bool> used(links.size());
    for (const Pipeline& pipeline : config.pipelines) {
        for (const std::size_t index : pipeline.*uses) {
            used[index] = true;
        }
    }
    for (std::size_t index = 0; index < links.size(); ++index) {
        if (!used[index]) {
            config.warnings.push_back(fmt::format(
                "{}: no pipeline uses {}", links[index].where.text(), quote(links[index].name)));
        }
    }
}

void check_persistence(const Config& config) {
    for (const Pipeline& pipeline : config.pipelines) {
        for (const Setting& step : pipeline.steps) {
            const Setting* persist = step.name == "aggregate" ? step.find("persist") : nullptr;
            if (persist != nullptr && !config.state_dir) {
                persist->fail("'persist' needs a 'state_dir' to save the intervals in");
            }
        }
    }
}

}  // namespace

std::string parse_name(const Setting& group) {
    const Setting& setting = group.require("name");
    const std::string& name = setting.string();
    // A customer's name has a colon, so that it can be no other's.
    if (!setting.is_from_table() && (name.size() > 128 || !is_plain_name(name))) {
        setting.fail(fmt::format("the name {} must be 1 to 128 letters, digits, '_', '-' or '.'",
                                 quote(name)));
    }
    return name;
}

bool Config::is_replay() const {
    return std::ranges::all_of(
        inputs, [](const Input& input) { return input.transport == Transport::file; });
}

Config Config::load(const std::filesystem::path& path) {
    Setting root = read_settings(path);
    root.allow_only({"eal", "idle", "ports", "inputs", "outputs", "pipelines", "customers",
                     "elements", "http", "control", "state_dir", "user", "group", "log", "role",
                     "routes"});

    Config config;
    const std::vector<std::filesystem::path> tables = expand_customers(root, config.warnings);
    config.digest = root.digest();
    for (const std::string_view name : {"eal", "ports", "control", "state_dir", "user", "group"}) {
        if (const Setting* found = root.find(name)) {
            config.lasting.push_back(*found);
        }
    }
    for (const Setting& option : root.items_of("eal")) {
        config.eal.push_back(option.kind == Setting::Kind::number ? option.value : option.string());
    }
    if (const Setting* idle = root.find("idle")) {
        config.idle = static_cast<Idle>(idle->choice({"sleep", "poll"}));
    }
    if (const Setting* directory = root.find("state_dir")) {
        config.state_dir = directory->resolve(directory->string());
    }
    config.account = parse_account(root);
    parse_section(root, "ports", config, config.ports, parse_port);
    parse_section(root, "inputs", config, config.inputs, parse_input);
    parse_section(root, "routes", config, config.routes, parse_route_source);
    parse_section(root, "outputs", config, config.outputs, parse_output);
    refuse_shared_files(config, tables);
    NameIndex output_names(config.outputs);
    for (const Setting& setting : root.items_of("outputs")) {
        if (is_group(setting)) {
            add_group(setting, output_names, config);
        }
    }
    for (const std::string_view section : {"inputs", "outputs", "pipelines"}) {
        if (const Setting& list = root.require(section); list.items().empty()) {
            list.fail(fmt::format("'{}' is empty", section));
        }
    }
    config.pipelines = parse_pipelines(root, config);
    config.pipeline_names = NameIndex(config.pipelines);

    trace_sources(config);
    check_persistence(config);
    check_route_users(config);
    check_protection(config);
    check_loops(config);
    warn_of_unused(config, config.inputs, &Pipeline::from_inputs);
    warn_of_unused(config, config.outputs, &Pipeline::reaches);
    std::ranges::copy(root.items_of("elements"), std::back_inserter(config.element_files));
    if (const Setting* http = root.find("http")) {
        config.http = Http::parse(*http);
    }
    config.control = parse_control(root);
    if (const Setting* found = root.find("log")) {
        found->allow_only({"level"});
        config.log_level =
            static_cast<log::Level>(found->require("level").choice({"info", "warning", "error"}));
    }
    if (const Setting* found = root.find("role")) {
        config.role = static_cast<Role>(found->choice({"active", "standby"}));
        if (!config.can_stand_by()) {
            found->fail(
                "'role' cannot be used with a Kafka input, as a standby would take partitions and "
                "discard their records; the members of a consumer group already take over from one "
                "another");
        }
    }
    return config;
}

}  // namespace weir::config
