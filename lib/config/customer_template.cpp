#include "config/customer_template.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "core/text.hpp"
#include "process/select/lexer.hpp"

namespace weir::config {
namespace {

using ColumnRole = CustomerTemplate::Role;
using Reference = CustomerTemplate::Reference;
using process::filter::Token;

constexpr std::array<std::string_view, 5> filter_settings{"select", "filter", "winner", "ingress",
                                                          "egress"};
/// Those that a cell may choose. With the others it could name any file or topic.
constexpr std::array<std::string_view, 5> collector_schemes{"udp://", "tcp://", "sctp://", "tls://",
                                                            "dtls://"};

bool has_scheme(std::string_view url, std::string_view scheme) {
    return equal_ignoring_case(url.substr(0, scheme.size()), scheme);
}

bool leads_to_collector(std::string_view url) {
    return std::ranges::any_of(collector_schemes,
                               [&](std::string_view scheme) { return has_scheme(url, scheme); });
}

std::size_t column_named(std::string_view name, std::vector<std::string>& columns) {
    const auto found = std::ranges::find_if(
        columns, [&](const std::string& known) { return equal_ignoring_case(known, name); });
    const auto position = static_cast<std::size_t>(found - columns.begin());
    if (found == columns.end()) {
        columns.emplace_back(name);
    }
    return position;
}

std::vector<Reference> references_in(const Setting& setting, std::vector<std::string>& columns) {
    const std::string_view text = setting.value;
    std::vector<Reference> references;
    for (std::size_t at = 0; (at = text.find("${", at)) != std::string_view::npos;) {
        const std::size_t close = text.find('}', at);
        const std::string_view name = trim(text.substr(at + 2, close - at - 2));
        if (close == std::string_view::npos || name.empty()) {
            setting.fail("a reference to a column is written ${COLUMN}");
        }
        if (at != 0 && (text[at - 1] == '\\' || text[at - 1] == '%')) {
            setting.fail(
                fmt::format("'{}' before a reference would give the cell's first letter "
                            "another meaning",
                            text[at - 1]));
        }
        references.push_back(
            {.begin = at, .end = close + 1, .column = column_named(name, columns)});
        at = close + 1;
    }
    return references;
}

/// The filter is cut into tokens with a plain word in the place of each reference.
void find_roles_in_filter(const Setting& setting, std::span<Reference> references) {
    std::string masked = setting.value;
    for (const Reference& each : references) {
        masked.replace(each.begin, each.end - each.begin, each.end - each.begin, 'x');
    }
    std::vector<Token> tokens;
    try {
        tokens = process::filter::tokenize(masked);
    } catch (const process::filter::SyntaxError& error) {
        setting.fail(error.explain(setting.value));
    }
    std::size_t at = 0;
    bool is_pattern = false;
    for (Reference& each : references) {
        for (; tokens[at + 1].offset <= each.begin; ++at) {
            is_pattern = tokens[at].is("~") || tokens[at].is("!~") ||
                         (is_pattern && !tokens[at].is("and") && !tokens[at].is("or"));
        }
        const bool is_path = at >= 2 && tokens[at - 2].is("file") && tokens[at - 1].is("(");
        each.role = is_path      ? ColumnRole::word
                    : is_pattern ? ColumnRole::pattern
                                 : ColumnRole::value;
        each.needs_quotes = tokens[at].kind == Token::Kind::word;
        if (each.needs_quotes && tokens[at].text.size() != each.end - each.begin) {
            setting.fail(
                "a reference that is only part of a value needs quotes, as in '${net}/24'");
        }
    }
}

ColumnRole role_after(std::string_view before, std::string_view setting) {
    if (setting == "url" && !has_scheme(before, "file:")) {
        return leads_to_collector(before) || has_scheme(before, "kafka://") ? ColumnRole::address
                                                                            : ColumnRole::url;
    }
    return setting == "set" && before.find('=') != std::string_view::npos ? ColumnRole::text
                                                                          : ColumnRole::word;
}

bool is_punctuation(char letter) {
    return static_cast<u8>(letter) < 0x80 && std::isalnum(static_cast<u8>(letter)) == 0;
}

void allow_only(std::string_view cell, std::string_view punctuation) {
    for (const char& letter : cell) {
        if (is_punctuation(letter) && punctuation.find(letter) == std::string_view::npos) {
            throw BadValue(fmt::format("the cell {} cannot be used in this setting, as it holds {}",
                                       quote(cell), quote({&letter, 1})));
        }
    }
}

/// The quote that ends the string of a filter which is open at the end of `text`.
char open_quote(std::string_view text) {
    char open = 0;
    for (std::size_t at = 0; at < text.size(); ++at) {
        if (open == 0) {
            open = text[at] == '\'' || text[at] == '"' ? text[at] : open;
        } else if (text[at] == '\\') {
            ++at;
        } else if (text[at] == open) {
            open = 0;
        }
    }
    return open;
}

/// Throws `BadValue`.
void append_cell(std::string& text, std::string_view cell, ColumnRole role) {
    if (cell.empty()) {
        throw BadValue("this cell is empty");
    }
    if (role == ColumnRole::value || role == ColumnRole::pattern) {
        const char closing = open_quote(text);
        for (const char letter : cell) {
            const bool is_special = role == ColumnRole::pattern
                                        ? is_punctuation(letter)
                                        : letter == '\\' || letter == closing;
            text += is_special ? "\\" : "";
            text += letter;
        }
        return;
    }
    if (role == ColumnRole::text && cell.starts_with('\'') && open_quote(text) == 0) {
        text += fmt::format("'{}'", cell);  // as `set` takes one pair of quotes off
        return;
    }
    if (role == ColumnRole::word) {
        allow_only(cell, "_-. ");
        if (cell.starts_with('.') || cell == "-") {
            throw BadValue(
                quote(cell) +
                " cannot be used in this setting, as it may mean a folder or a standard stream");
        }
    } else if (role != ColumnRole::text) {
        allow_only(cell, role == ColumnRole::url ? "_-.:[]/" : "_-.:[]");
    }
    text += cell;
}

}  // namespace

CustomerTemplate::CustomerTemplate(const Setting& group, std::vector<std::string>& columns)
    : group_(group), columns_(columns) {
    find_references(group);
}

void CustomerTemplate::find_references(const Setting& setting) {
    for (const Setting& child : setting.children) {
        find_references(child);
    }
    std::vector<Reference> references = references_in(setting, columns_);
    if (references.empty()) {
        return;
    }
    if (std::ranges::count(filter_settings, setting.name) != 0) {
        find_roles_in_filter(setting, references);
    } else {
        for (Reference& each : references) {
            each.role = role_after(setting.value.substr(0, each.begin), setting.name);
        }
    }
    references_.emplace(&setting, std::move(references));
}

Setting CustomerTemplate::fill(const Customer& customer) const {
    return fill(group_, customer);
}

Setting CustomerTemplate::fill(const Setting& setting, const Customer& customer) const {
    Setting own{
        .kind = setting.kind, .name = setting.name, .value = setting.value, .where = setting.where};
    own.where.row = customer.where.text();
    if (const auto found = references_.find(&setting); found != references_.end()) {
        fill_text(own, found->second, customer);
    }
    for (const Setting& child : setting.children) {
        if (&setting != &group_ || !is_left_out(child, customer)) {
            own.children.push_back(fill(child, customer));
        }
    }
    return own;
}

void CustomerTemplate::fill_text(Setting& setting, std::span<const Reference> references,
                                 const Customer& customer) const {
    std::string text;
    std::vector<std::string> places;
    std::size_t done = 0;
    for (const Reference& each : references) {
        const std::string& column = columns_[each.column];
        const Customer::Cell& cell = customer.cells[each.column];
        const bool wants_id = each.role < ColumnRole::text && equal_ignoring_case(column, "name");
        const std::string_view quotes = each.needs_quotes ? "'" : "";
        setting.where.row = places.emplace_back(customer.place_of(cell.line, column));
        text.append(setting.value, done, each.begin - done).append(quotes);
        blame(setting.where,
              [&] { append_cell(text, wants_id ? customer.id : cell.text, each.role); });
        text += quotes;
        done = each.end;
    }
    setting.value = text + setting.value.substr(done);
    setting.where.row = fmt::to_string(fmt::join(places, " and "));
    if (references.front().role == ColumnRole::url && !leads_to_collector(setting.value)) {
        setting.fail(
            fmt::format("the URL {} must start with one of {}; any other scheme must be written in "
                        "the configuration, not in the table",
                        quote(setting.value), fmt::join(collector_schemes, ", ")));
    }
}

/// A setting that is nothing but an empty cell has its default, if it has one.
bool CustomerTemplate::is_left_out(const Setting& member, const Customer& customer) const {
    const auto found = references_.find(&member);
    if (found == references_.end() || member.name == "url" || member.name == "from") {
        return false;
    }
    const Reference& first = found->second.front();
    return first.end - first.begin == member.value.size() &&
           customer.cells[first.column].text.empty();
}

}  // namespace weir::config
