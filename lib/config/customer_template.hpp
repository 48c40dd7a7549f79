// Settings that refer to the columns of a table, as in "udp://${collector}".
#pragma once

#include <map>
#include <string>
#include <vector>

#include "config/customer_table.hpp"
#include "core/setting.hpp"

namespace weir::config {

/// A pipeline or an output that is written once. What a cell may hold, and how it is escaped, is
/// settled by where its reference stands, before any cell is seen. So a cell is always a value.
class CustomerTemplate {
public:
    /// Adds the columns that it refers to. Both arguments must outlive it. Throws `ConfigError`.
    CustomerTemplate(const Setting& group, std::vector<std::string>& columns);

    /// The customer's own copy, whose errors name its row. Throws `ConfigError`.
    Setting fill(const Customer& customer) const;

    enum class Role : u8 {
        word,     // safe in the name of a file, and wherever else nothing is known
        address,  // part of a URL of the network
        url,      // part of a URL whose scheme it can choose
        text,     // taken as it is
        value,    // in a string of a filter
        pattern,  // in a regular expression
    };

    struct Reference {
        std::size_t begin = 0;
        std::size_t end = 0;
        std::size_t column = 0;
        Role role = Role::word;
        bool needs_quotes = false;
    };

private:
    void find_references(const Setting& setting);
    Setting fill(const Setting& setting, const Customer& customer) const;
    void fill_text(Setting& setting, std::span<const Reference> references,
                   const Customer& customer) const;
    bool is_left_out(const Setting& member, const Customer& customer) const;

    const Setting& group_;
    std::vector<std::string>& columns_;
    std::map<const Setting*, std::vector<Reference>> references_;
};

}  // namespace weir::config
