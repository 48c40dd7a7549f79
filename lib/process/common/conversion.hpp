#pragma once

#include <optional>
#include <variant>
#include <vector>

#include "process/common/draft.hpp"
#include "record/column.hpp"
#include "record/time_column.hpp"

namespace weir::process {

/// Values that a record does not hold in the wanted form: a time in another form, the address that
/// a short name stands for, or the origin. They make a column of a draft.
class Conversion {
public:
    /// Throws `BadValue` unless values of the one can be given to the other.
    static void check(const record::FieldName& from, const record::FieldName& to);

    /// Gives `to` the value of `from`, with a new conversion if need be. Nothing if the layout has
    /// no such value.
    static std::optional<Draft::Item> item(const record::FieldName& from,
                                           const record::FieldName& to, const ipfix::Layout& layout,
                                           std::vector<Conversion>& conversions);

    template <class Column>
    Conversion(const Column& column, ipfix::Type type) : column_(column), type_(type) {}

    /// The values last until the next call.
    void read(const record::Batch& batch, Bytes* values);

private:
    static constexpr std::size_t largest_value = 16;

    std::variant<record::AddressColumn, record::NumberColumn, record::TimeColumn> column_;
    ipfix::Type type_;
    std::vector<u8> octets_;
};

}  // namespace weir::process
