#include "config/customers.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "config/customer_table.hpp"
#include "config/customer_template.hpp"
#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

using Kind = Setting::Kind;

/// The items of a member, which is made a list if it is absent or stands for a list of one.
std::vector<Setting>& list_in(Setting& group, const std::string& name) {
    const auto found = std::ranges::find(group.children, name, &Setting::name);
    Setting list{.kind = Kind::list, .name = name, .where = group.where};
    if (found == group.children.end()) {
        return group.children.emplace_back(std::move(list)).children;
    }
    if (found->kind != Kind::list) {
        list.children.push_back(std::move(*found));
        *found = std::move(list);
    }
    return found->children;
}

Setting scalar_in(const Setting& group, std::string name, std::string value) {
    return {.kind = Kind::string,
            .name = std::move(name),
            .value = std::move(value),
            .where = group.where};
}

bool is_raw(const Setting& output) {
    const Setting* format = output.find("format");
    return format != nullptr && equal_ignoring_case(format->value, "raw");
}

/// Its own filter comes first, where the index of filters looks for it.
void complete_pipeline(Setting& pipeline, const Customer& customer, bool is_private) {
    std::vector<Setting>& steps = list_in(pipeline, "steps");
    steps.insert(steps.begin(), {.name = "steps",
                                 .children = {scalar_in(pipeline, "select", customer.filter())},
                                 .where = pipeline.where});
    if (pipeline.find("private") == nullptr) {
        pipeline.children.push_back(scalar_in(pipeline, "private", is_private ? "true" : "false"));
    }
}

void add_item(Setting& root, const std::string& section, Setting item, const std::string& name) {
    item.name = section;
    item.children.push_back(scalar_in(item, "name", name));
    list_in(root, section).push_back(std::move(item));
}

void check_templates(const Setting& table) {
    const Setting& pipeline = table.require("pipeline");
    pipeline.allow_only({"from", "steps", "to", "private"});
    pipeline.require("from");
    if (const Setting* output = table.find("output")) {
        output->require("url");
        if (const Setting* name = output->find("name")) {
            name->fail("a customer's output is named after the customer; leave 'name' out");
        }
    } else if (pipeline.items_of("to").empty()) {
        table.fail("the customers' records go nowhere: give them an 'output'");
    }
}

/// Returns the number of customers.
std::size_t expand_table(const Setting& table, const std::string& table_name, Setting& root) {
    check_templates(table);
    std::vector<std::string> columns;
    const CustomerTemplate pipeline(table.require("pipeline"), columns);
    std::optional<CustomerTemplate> output;
    if (const Setting* found = table.find("output")) {
        output.emplace(*found, columns);
    }
    const Setting& file = table.require("file");
    const std::vector<Customer> customers = file.parse(
        [&](const std::string& name) { return read_customers(file.resolve(name), columns); });
    for (const Customer& customer : customers) {
        const std::string name = table_name + ':' + customer.id;
        Setting own = pipeline.fill(customer);
        bool is_private = true;
        if (output) {
            Setting own_output = output->fill(customer);
            // Raw copies can be selected only for whole routers, which leaves nothing to hide.
            is_private = !is_raw(own_output);
            add_item(root, "outputs", std::move(own_output), name);
            list_in(own, "to").push_back(scalar_in(own, "to", name));
        }
        complete_pipeline(own, customer, is_private);
        add_item(root, "pipelines", std::move(own), name);
    }
    return customers.size();
}

}  // namespace

std::vector<std::filesystem::path> expand_customers(Setting& root,
                                                    std::vector<std::string>& warnings) {
    const auto found = std::ranges::find(root.children, "customers", &Setting::name);
    if (found == root.children.end()) {
        return {};
    }
    const Setting section = std::move(*found);
    root.children.erase(found);

    std::vector<std::filesystem::path> paths;
    NameIndex names;
    for (const Setting& table : section.items()) {
        table.allow_only({"name", "file", "pipeline", "output"});
        const std::string name = table.find("name") == nullptr ? "customers" : parse_name(table);
        if (!names.add(name)) {
            table.fail(fmt::format("two tables are named {}; give each a 'name'", quote(name)));
        }
        const Setting& file = table.require("file");
        paths.push_back(file.resolve(file.string()));
        if (expand_table(table, name, root) == 0) {
            warnings.push_back(
                fmt::format("{}: {} has no customers", file.where.text(), quote(file.value)));
        }
    }
    if (!paths.empty() && root.items_of("pipelines").empty()) {
        section.fail("there are no customers, and no other pipelines");
    }
    return paths;
}

}  // namespace weir::config
