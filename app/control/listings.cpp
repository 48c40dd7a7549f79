#include "app/control/listings.hpp"

#include <fmt/format.h>

#include "app/control/listing.hpp"
#include "app/print/report.hpp"
#include "core/text.hpp"
#include "ipfix/element_file.hpp"

namespace weir::app::control {
namespace {

std::string dotted_name(const CounterTotal& counter) {
    return fmt::format("{}.{}", fmt::join(counter.path, "."), counter.info.name);
}

std::string as_seconds(i64 milliseconds) {
    return fmt::format("{:.1f}s", static_cast<double>(milliseconds) / second);
}

Json as_number(record::Rate rate) {
    return rate.size == 1 ? Json(rate.population) : Json(rate.one_in());
}

/// With the keys of `--stats`.
Json identify(const status::SessionCopy& session) {
    const auto& first = session.origin.exporter;
    return {
        {"input", session.input},       {"address", session.key.address.text()},
        {"port", session.key.port},     {"protocol", name_of(session.key.protocol)},
        {"domain", session.key.domain}, {"origin", first ? Json(first->address.text()) : Json()}};
}

std::string sender_of(const status::SessionCopy& session) {
    return net::Endpoint{.address = session.key.address, .port = session.key.port}.text();
}

Json template_as_json(const status::SessionCopy& session, const status::TemplateCopy& sent) {
    Json fields = Json::array();
    for (const status::FieldCopy& field : sent.fields) {
        fields.push_back({{"name", field.name},
                          {"enterprise", field.element.enterprise},
                          {"id", field.element.id},
                          {"type", name_of(field.type)},
                          {"length", field.length}});
    }
    Json entry = identify(session);
    entry.update({{"template", sent.id},
                  {"scope_count", sent.scope_count},
                  {"age_ms", sent.age},
                  {"fields", std::move(fields)}});
    return entry;
}

std::string describe_fields(const status::TemplateCopy& sent) {
    std::vector<std::string> fields;
    fields.reserve(sent.fields.size());
    for (const status::FieldCopy& field : sent.fields) {
        fields.push_back(
            fmt::format("{}[{}]{}", field.name,
                        field.length == ipfix::variable_length ? "v" : fmt::to_string(field.length),
                        fields.size() < sent.scope_count ? "{scope}" : ""));
    }
    return fmt::to_string(fmt::join(fields, " "));
}

}  // namespace

std::string list_counters(std::span<const CounterTotal> totals, bool as_json) {
    if (!as_json) {
        Listing table("<><", {"COUNTER", "VALUE", "MEANING"});
        for (const CounterTotal& counter : totals) {
            if (counter.value != 0) {
                table.add(
                    {dotted_name(counter), grouped(counter.value), std::string(counter.info.help)});
            }
        }
        return table.text() + '\n' + summarize(totals);
    }
    Json tree{{"losses", Json::object()}};
    for (const CounterTotal& counter : totals) {
        Json* group = &tree;
        for (const std::string& part : counter.path) {
            group = &(*group)[part];
        }
        (*group)[std::string(counter.info.name)] = counter.value;
        if (counter.info.loss && counter.value != 0) {
            tree["losses"][dotted_name(counter)] = counter.value;
        }
    }
    return json_text(tree);
}

std::string list_exporters(std::span<const status::SessionCopy> sessions, bool as_json) {
    if (!as_json) {
        Listing table("<<<><>>>>>>><",
                      {"INPUT", "EXPORTER", "PROTOCOL", "DOMAIN", "ORIGIN", "TEMPLATES", "MESSAGES",
                       "RECORDS", "MISSED", "SKEW", "SILENT", "SAMPLING", "FROM"});
        for (const status::SessionCopy& session : sessions) {
            const collect::SessionTotals& totals = session.totals;
            table.add(
                {session.input, sender_of(session), std::string(name_of(session.key.protocol)),
                 fmt::to_string(session.key.domain),
                 session.exporter() == session.key.address ? "-" : session.exporter().text(),
                 grouped(session.template_count), grouped(totals.messages), grouped(totals.records),
                 totals.missed_messages == 0 ? grouped(totals.missed_records)
                                             : grouped(totals.missed_messages) + " messages",
                 as_seconds(totals.clock_skew), as_seconds(static_cast<i64>(session.silence)),
                 status::describe_rates(session.sampling),
                 std::string(status::name_of(session.sampling.basis))});
        }
        return table.text();
    }
    Json list = Json::array();
    for (const status::SessionCopy& session : sessions) {
        const collect::SessionTotals& totals = session.totals;
        list.emplace_back(identify(session))
            .update({{"outgoing_domain", session.outgoing_domain},
                     {"messages", totals.messages},
                     {"records", totals.records},
                     {"missed_records", totals.missed_records},
                     {"missed_messages", totals.missed_messages},
                     {"reordered_messages", totals.reordered_messages},
                     {"restarts", totals.restarts},
                     {"clock_skew_ms", totals.clock_skew},
                     {"templates", session.template_count},
                     {"held_octets", session.held_octets},
                     {"silent_ms", session.silence},
                     {"sampling_rate", as_number(session.sampling.highest)},
                     {"lowest_sampling_rate", as_number(session.sampling.lowest)},
                     {"sampling_from", status::name_of(session.sampling.basis)}});
    }
    return json_text(list);
}

std::string list_templates(std::span<const status::SessionCopy> sessions, bool as_json) {
    Json list = Json::array();
    Listing table("<<>>><", {"INPUT", "EXPORTER", "DOMAIN", "TEMPLATE", "AGE", "FIELDS"});
    for (const status::SessionCopy& session : sessions) {
        for (const status::TemplateCopy& sent : session.templates) {
            if (as_json) {
                list.push_back(template_as_json(session, sent));
            } else {
                table.add({session.input, sender_of(session), fmt::to_string(session.key.domain),
                           fmt::to_string(sent.id), as_seconds(static_cast<i64>(sent.age)),
                           describe_fields(sent)});
            }
        }
    }
    return as_json ? json_text(list) : table.text();
}

std::string reload_as_json(bool applied, const std::string& message) {
    return json_text({{"applied", applied}, {"message", message}});
}

}  // namespace weir::app::control
