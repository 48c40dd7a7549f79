// Regular expressions, by way of Hyperscan's block mode.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/error.hpp"
#include "core/types.hpp"
#include "process/select/literal_prefilter.hpp"

struct hs_database;
struct hs_scratch;

namespace weir::process::filter {

class BadPattern : public BadValue {
public:
    BadPattern(const std::string& cause, std::optional<std::size_t> position)
        : BadValue(cause), culprit(position) {}

    std::optional<std::size_t> culprit;  // nothing if the patterns fail only together
};

/// Patterns that are looked for together. They work on octets, so any value is safe to scan.
class PatternSet {
public:
    /// Takes at least one pattern, and may take seconds. Throws `BadPattern`.
    explicit PatternSet(std::span<const std::string> patterns);

private:
    friend class Scanner;
    struct Release {
        void operator()(hs_database* database) const;
    };

    using Database = std::unique_ptr<hs_database, Release>;

    static Database compile(std::span<const std::string> patterns, std::span<const u32> chosen);

    LiteralPrefilter prefilter_;
    std::vector<Database> databases_;  // of its groups
};

/// The working memory that one thread needs to scan.
class Scanner {
public:
    /// Makes room for `patterns` too. Throws `Failure`.
    void prepare(const PatternSet& patterns);

    /// For each of up to a batch of values: whether one of the patterns, which must have been
    /// prepared for, occurs in it.
    void find(const PatternSet& patterns, std::span<const Bytes> values, bool* found);

private:
    struct Release {
        void operator()(hs_scratch* scratch) const;
    };

    bool scan(const hs_database& database, Bytes value);

    std::unique_ptr<hs_scratch, Release> scratch_;
};

}  // namespace weir::process::filter
