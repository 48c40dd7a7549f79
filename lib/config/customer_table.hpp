// The rows of a CSV file of customers.
#pragma once

#include <compare>
#include <filesystem>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "core/error.hpp"
#include "net/address.hpp"

namespace weir::config {

/// What all the rows with one name say. Their order leaves no trace but in `where` and `line`.
struct Customer {
    struct Cell {
        std::string text;
        unsigned line = 0;
    };

    /// Where in the network a row applies.
    struct Scope {
        std::optional<net::Address> exporter;  // or else all
        std::set<u32> interfaces;              // none for all

        auto operator<=>(const Scope&) const = default;
    };

    std::string name;  // as it was written
    std::string id;    // the name, made fit for counters and files
    Location where;    // its first row
    std::vector<Cell> cells;

    std::map<Scope, std::set<std::string>> prefixes;
    /// Where every flow is its own: the interfaces of some exporters, and all of others.
    std::map<net::Address, std::set<u32>> interfaces;
    std::set<net::Address> exporters;

    /// Matches its flows. It is made of parsed addresses and numbers, and of no text of the table.
    std::string filter() const;

    /// "customers.csv:7, column 'port'"
    std::string place_of(unsigned line, std::string_view column) const;
};

/// The customers in the order of their ids, each with its cells of the further `columns`. Throws
/// `ConfigError` for a bad row, and `BadValue` if the file cannot be read.
std::vector<Customer> read_customers(const std::filesystem::path& path,
                                     std::span<const std::string> columns);

}  // namespace weir::config
