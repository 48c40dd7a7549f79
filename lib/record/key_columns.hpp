#pragma once

#include <span>
#include <variant>
#include <vector>

#include "core/digest.hpp"
#include "record/column.hpp"

namespace weir::record {

/// Some fields of one layout, read together as a key. Equal values give equal digests in any
/// layout, whatever their sizes on the wire.
class KeyColumns {
public:
    /// A missing port counts as 0, as not all protocols have them.
    KeyColumns(std::span<const FieldName> names, const ipfix::Layout& layout);

    /// Whether the layout has every field.
    bool is_complete() const { return is_complete_; }

    /// Folds the values of each selected record into its digest, in the order of the selection.
    /// A missing field has a value of its own.
    void add_to(const Batch& batch, Selection selection, Digest* digests) const;

private:
    using Column = std::variant<std::monostate, NumberColumn, AddressColumn, BytesColumn>;

    struct Key {
        Column column;
        u64 otherwise;
    };

    std::vector<Key> keys_;
    bool is_complete_ = true;
};

/// A hash of each record's fields that is the same in every Weir. If they are just `exporter`, a
/// record that has none goes by its domain.
void hash_for_routing(std::span<const FieldName> names, const KeyColumns& columns,
                      const Batch& batch, u64* hashes);

/// Whether it is the source or destination port of a flow, in any of its forms.
bool is_port(ipfix::ElementId element);

/// Folds a value, as `encode_value` gives it, into a digest as `KeyColumns` would.
void add_value(Digest& digest, ipfix::Type type, Bytes value);

}  // namespace weir::record
