#include "config/customer_table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <utility>

#include "core/csv_file.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir::config {
namespace {

enum OwnColumn : u8 { name_column, prefix_column, exporter_column, interface_column, own_columns };

std::string cell_place(const std::string& file, unsigned line, std::string_view column) {
    return fmt::format("{}:{}, column {}", file, line, quote(column));
}

/// The items of a cell that holds several.
std::vector<std::string_view> items_in(std::string_view cell) {
    std::vector<std::string_view> items;
    while (!(cell = trim(cell)).empty()) {
        const std::size_t end = std::min(cell.find_first_of(" \t\n,;"), cell.size());
        if (end != 0) {
            items.push_back(trim(cell.substr(0, end)));
        }
        cell.remove_prefix(std::max<std::size_t>(end, 1));
    }
    return items;
}

/// Host bits may be the sign of a mistyped length, which would give away the flows of others.
std::set<std::string> parse_prefixes(std::string_view cell) {
    std::set<std::string> prefixes;
    for (const std::string_view item : items_in(cell)) {
        const net::Prefix prefix = net::Prefix::parse(item);
        if (prefix.address != prefix.first()) {
            throw BadValue(fmt::format(
                "{} has host bits; did you mean {}?", quote(item),
                net::Prefix{.address = prefix.first(), .length = prefix.length}.text()));
        }
        prefixes.insert(prefix.text());
    }
    return prefixes;
}

std::optional<net::Address> parse_exporter(std::string_view cell) {
    const std::optional<net::Address> address = net::Address::parse(cell);
    if (!address && !cell.empty()) {
        throw BadValue(quote(cell) + " is not one IP address");
    }
    return address;
}

/// A spreadsheet may write 1234 as "1,234".
bool may_be_one_number(std::string_view cell) {
    const std::vector<std::string_view> groups = split(cell, ',');
    const auto is_thousands = [](std::string_view group) {
        return group.size() == 3 && parse_unsigned(group);
    };
    return groups.size() > 1 && groups.front().size() <= 3 &&
           std::all_of(groups.begin() + 1, groups.end(), is_thousands);
}

/// None for "all".
std::set<u32> parse_interfaces(std::string_view cell) {
    std::set<u32> interfaces;
    if (cell.empty() || equal_ignoring_case(cell, "all")) {
        return interfaces;
    }
    if (may_be_one_number(cell)) {
        throw BadValue(quote(cell) +
                       " may be one number or several; write one without a comma, and several "
                       "with spaces");
    }
    const std::vector<std::string_view> items = items_in(cell);
    for (const std::string_view item : items.empty() ? std::vector{cell} : items) {
        const u64 index = parse_unsigned(item).value_or(0);
        if (index == 0 || index > largest_uint(4)) {
            throw BadValue(fmt::format("{} is neither an ifIndex from 1 to {} nor 'all'",
                                       quote(item), largest_uint(4)));
        }
        interfaces.insert(static_cast<u32>(index));
    }
    return interfaces;
}

std::string parse_text(const std::string& cell) {
    require_utf8(cell);
    if (is_spreadsheet_error(cell)) {
        throw BadValue(quote(cell) + " is an error value from a spreadsheet");
    }
    if (printable(cell) != cell) {
        throw BadValue(quote(cell) + " holds a line break or another control character");
    }
    return cell;
}

/// "Müller & Co. A/S" becomes "Müller_Co._A_S".
std::string id_of(std::string_view name) {
    constexpr std::size_t longest = 100;
    std::string id;
    for (std::string_view rest = name; !rest.empty(); rest.remove_prefix(utf8_length(rest))) {
        const std::string_view letter = rest.substr(0, utf8_length(rest));
        if (letter.size() == 1 ? is_plain_name(letter) : !trim(letter).empty()) {
            id += letter;
        } else if (!id.ends_with('_')) {
            id += '_';
        }
    }
    id.erase(0, id.find_first_not_of("_-."));
    id.erase(id.find_last_not_of("_-.") + 1);
    if (name.empty()) {
        throw BadValue("this cell is empty; each row needs the name of its customer");
    }
    if (id.empty() || id.size() > longest) {
        throw BadValue(fmt::format("the name {} needs a letter or digit, and at most {} octets",
                                   quote(name), longest));
    }
    return id;
}

class TableReader {
public:
    TableReader(const std::filesystem::path& path, std::span<const std::string> further)
        : file_(path.string()) {
        for (const std::string& column : further) {
            columns_.push_back(
                {.names = {column}, .required = !equal_ignoring_case(column, "name")});
        }
    }

    std::vector<Customer> read() && {
        for_each_row(
            file_, columns_,
            [this](std::span<const std::string> cells, unsigned line) {
                cells_ = cells;
                line_ = line;
                Customer& customer = find_customer();
                add_flows(customer);
                add_cells(customer);
            },
            true);
        std::vector<Customer> all;
        all.reserve(customers_.size());
        for (auto& [key, customer] : customers_) {
            all.push_back(std::move(customer));
        }
        return all;
    }

private:
    [[noreturn]] void fail(std::size_t column, std::string_view cause) const {
        throw ConfigError(
            fmt::format("{}: {}", cell_place(file_, line_, columns_[column].names.front()), cause));
    }

    template <class Parser>
    auto parse(std::size_t column, const Parser& parser) const {
        try {
            return parser(cells_[column]);
        } catch (const BadValue& error) {
            fail(column, error.what());
        }
    }

    /// Names that are nearly the same are more likely a slip than two customers.
    Customer& find_customer() {
        const std::string name = parse(name_column, parse_text);
        const std::string id = parse(name_column, id_of);
        std::string key = id;
        std::ranges::transform(key, key.begin(), [](u8 letter) { return std::tolower(letter); });
        const auto [found, is_new] = customers_.try_emplace(key);
        Customer& customer = found->second;
        if (is_new) {
            customer = {.name = name, .id = id, .where = {.file = file_, .line = line_}};
            customer.cells.resize(columns_.size() - own_columns, {.text = "", .line = line_});
        } else if (customer.name != name) {
            fail(name_column,
                 fmt::format("{} differs from {} in line {} only by letter case or punctuation",
                             quote(name), quote(customer.name), customer.where.line));
        }
        return customer;
    }

    void add_flows(Customer& customer) const {
        std::set<std::string> prefixes = parse(prefix_column, parse_prefixes);
        Customer::Scope scope{.exporter = parse(exporter_column, parse_exporter),
                              .interfaces = parse(interface_column, parse_interfaces)};
        const bool has_interface = !cells_[interface_column].empty();
        if (has_interface && !scope.exporter) {
            fail(exporter_column, "an interface needs the address of its exporter");
        }
        if (!prefixes.empty()) {
            customer.prefixes[scope].merge(prefixes);
        } else if (!scope.exporter) {
            fail(prefix_column, "a row needs a 'prefix', or an 'exporter' and an 'interface'");
        } else if (!has_interface) {
            fail(interface_column,
                 "an exporter needs a 'prefix' or an 'interface'; write 'all' for all its flows");
        } else if (scope.interfaces.empty()) {
            customer.exporters.insert(*scope.exporter);
        } else {
            customer.interfaces[*scope.exporter].merge(scope.interfaces);
        }
    }

    /// Any one of a customer's rows can give a value.
    void add_cells(Customer& customer) const {
        for (std::size_t column = own_columns; column < columns_.size(); ++column) {
            const std::string text = parse(column, parse_text);
            Customer::Cell& known = customer.cells[column - own_columns];
            if (text.empty() || text == known.text) {
                continue;
            }
            if (!known.text.empty()) {
                fail(column,
                     fmt::format("{} differs from {}, which line {} gives for {}", quote(text),
                                 quote(known.text), known.line, quote(customer.name)));
            }
            known = {.text = text, .line = line_};
        }
    }

    std::string file_;
    std::vector<CsvColumn> columns_{
        {.names = {"name"}, .is_any_text = true},
        {.names = {"prefix", "prefixes"}, .required = false},
        {.names = {"exporter"}, .required = false},
        {.names = {"interface", "interfaces", "ifIndex"}, .required = false}};
    std::map<std::string, Customer> customers_;

    // The row in hand.
    std::span<const std::string> cells_;
    unsigned line_ = 0;
};

/// The most telling test comes first, as the index takes that one.
std::string term_for(const Customer::Scope& scope, const std::set<std::string>& prefixes) {
    std::vector<std::string> tests;
    if (!scope.interfaces.empty()) {
        tests.push_back(fmt::format("(ingressInterface in [{0}] or egressInterface in [{0}])",
                                    fmt::to_string(fmt::join(scope.interfaces, ", "))));
    }
    if (!prefixes.empty()) {
        // Not `host`, which an operator's element may have taken.
        tests.push_back(fmt::format("(src in [{0}] or dst in [{0}])",
                                    fmt::to_string(fmt::join(prefixes, ", "))));
    }
    if (scope.exporter) {
        tests.push_back("exporter == " + scope.exporter->text());
    }
    return fmt::to_string(fmt::join(tests, " and "));
}

}  // namespace

std::string Customer::filter() const {
    std::vector<std::string> terms;
    terms.reserve(prefixes.size() + interfaces.size() + exporters.size());
    for (const auto& [scope, own] : prefixes) {
        terms.push_back(term_for(scope, own));
    }
    for (const auto& [exporter, own] : interfaces) {
        terms.push_back(term_for({.exporter = exporter, .interfaces = own}, {}));
    }
    for (const net::Address& exporter : exporters) {
        terms.push_back(term_for({.exporter = exporter, .interfaces = {}}, {}));
    }
    return fmt::to_string(fmt::join(terms, " or "));
}

std::string Customer::place_of(unsigned line, std::string_view column) const {
    return cell_place(where.file, line, column);
}

std::vector<Customer> read_customers(const std::filesystem::path& path,
                                     std::span<const std::string> columns) {
    return TableReader(path, columns).read();
}

}  // namespace weir::config
