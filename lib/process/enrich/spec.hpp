#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "core/setting.hpp"
#include "record/field_name.hpp"

namespace weir::process::enrich {

/// A field of the records, and its name in the table.
struct Column {
    std::string name;
    record::FieldName field;
};

/// An `enrich` step as configured.
struct Spec {
    /// Throws `ConfigError`.
    Spec(const Setting& setting, const ipfix::Registry& registry);

    std::string describe() const;

    std::optional<std::filesystem::path> file;  // or else the exporters' options
    std::vector<Column> exact;
    std::optional<Column> prefix;
    std::vector<Column> added;
    bool overwrites = true;

    // For options.
    std::vector<record::FieldName> option_keys;
    std::vector<record::FieldName> option_values;
    u64 max_keys = 1'000'000;
    Millis lifetime = day;
};

}  // namespace weir::process::enrich
