#pragma once

#include <optional>
#include <variant>
#include <vector>

#include "process/aggregate/member_reader.hpp"
#include "record/time_column.hpp"

namespace weir::process::aggregate {

/// Turns the records of one layout into rows.
class RowReader {
public:
    RowReader(const Plan& plan, const ipfix::Layout& layout);

    /// The records that have every key, in `buffer` unless they are all.
    record::Selection keyed(const record::Batch& batch, record::PerRecord<u16>& buffer) const;

    /// Whether the layout lacks one of the values.
    bool lacks_value() const { return lacks_value_; }

    /// Writes one row for each selected record. Texts point into the batch.
    void read(const record::Batch& batch, record::Selection selection, Rows& rows) const;

    /// With `host` or `port` among the keys, a record counts for each of its ends.
    bool has_other_end() const { return !other_keys_.empty(); }
    /// Gives the rows the keys of the destination. Where those are the same, it adds nothing more.
    void turn_to_other_end(const record::Batch& batch, record::Selection selection, Rows& rows);

private:
    using Column = std::variant<std::monostate, record::NumberColumn, record::AddressColumn,
                                record::BytesColumn, record::TimeColumn>;

    struct BoundKey {
        const KeyPlan& plan;
        Column column;
        bool starts_word;  // no earlier key shares its word

        bool is_absent() const { return std::holds_alternative<std::monostate>(column); }
    };

    struct BoundValue {
        const ValuePlan& plan;
        Column column;
    };

    template <class Bound>
    static Column or_absent(const std::optional<Bound>& column) {
        return column ? Column(*column) : Column();
    }

    BoundKey bind_key(const KeyPlan& key, const record::FieldName& name,
                      const ipfix::Layout& layout) const;
    void read_key(const BoundKey& key, const record::Batch& batch, record::Selection selection,
                  Rows& rows) const;
    void read_groups(const record::AddressColumn& exporters, const record::Batch& batch,
                     record::Selection selection, u64* out) const;
    void read_mean(const BoundValue& value, const record::Batch& batch, record::Selection selection,
                   Rows& rows) const;
    static void read_value(const BoundValue& value, const record::Batch& batch,
                           record::Selection selection, Rows& rows);

    const Plan& plan_;
    std::vector<BoundKey> keys_;
    std::vector<BoundKey> other_keys_;
    std::vector<u64> first_end_;  // the words of the rows' keys
    std::vector<BoundValue> values_;
    std::vector<MemberReader> members_;
    std::optional<record::NumberColumn> weights_;
    u64 presence_ = 0;
    bool lacks_key_ = false;
    bool lacks_value_ = false;
};

}  // namespace weir::process::aggregate
