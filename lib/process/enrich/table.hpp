#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "core/digest.hpp"
#include "core/prefetch.hpp"
#include "net/prefix_map.hpp"
#include "process/enrich/spec.hpp"

namespace weir::process::enrich {

/// The rows of a file, with their values in wire format. It never changes, so all workers share it.
class Table {
public:
    static constexpr u32 none = net::PrefixMap::none;

    class Builder;

    /// Reads the spec's file, unless another step has read just the same. Throws `ConfigError` or
    /// `BadValue`.
    static std::shared_ptr<const Table> load(const Spec& spec);

    /// What the digests of the exact fields start from.
    const Digest& seed() const { return seed_; }

    /// Finds a row for each key. The spec says which of the two a key has.
    void find(const Digest* exact, const net::Address* addresses, std::size_t count,
              u32* rows) const;

    void prefetch(u32 row) const { weir::prefetch(&starts_[std::size_t{row} * columns_]); }

    /// Empty if the row has no such value.
    Bytes cell(u32 row, std::size_t column) const {
        const u32* const start = &starts_[(std::size_t{row} * columns_) + column];
        return {octets_.data() + start[0], octets_.data() + start[1]};
    }

private:
    Digest seed_ = Digest::from_secret();
    Digest content_;  // of its file
    std::size_t columns_ = 0;
    bool has_exact_ = false;
    bool has_prefix_ = false;
    absl::flat_hash_map<Digest, u32> by_exact_;  // to a row, or to a map of prefixes
    std::vector<net::PrefixMap> prefixes_;
    std::vector<u32> starts_{0};
    std::vector<u8> octets_;
};

/// Its methods throw `BadValue`.
class Table::Builder {
public:
    explicit Builder(const Spec& spec);

    /// Takes a text for each added column. Rows with equal values are one.
    u32 add_row(std::span<const std::string> texts);

    /// Takes a text for each exact column, and then that of the prefix.
    void add_key(std::span<const std::string> texts, u32 row);

    /// For a table of prefixes alone, none of which comes twice.
    void add_prefix(const net::Prefix& prefix, u32 row) {
        entries_.front().push_back({.prefix = prefix, .value = row});
    }

    Table finish() &&;

private:
    const Spec& spec_;
    Table table_;
    absl::flat_hash_map<Digest, u32> rows_;
    absl::flat_hash_map<Digest, u32> keys_;
    std::vector<std::vector<net::PrefixMap::Entry>> entries_;
};

}  // namespace weir::process::enrich
