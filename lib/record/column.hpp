// A column is a field bound to a layout. Binding picks a kernel for the field's width and place,
// so reading costs one indirect call for a whole batch. Each `read` writes one value for each
// selected record, in the order of the selection.
#pragma once

#include <bit>
#include <optional>

#include "ipfix/layout.hpp"
#include "net/address.hpp"
#include "record/batch.hpp"
#include "record/field_name.hpp"

namespace weir::record {

/// A number as it would be at the full size of its type, so that reduced sizes compare equal,
/// and without bits that mean nothing.
inline u64 widen(ipfix::Type type, std::size_t length, u64 number) {
    if (type == ipfix::Type::float64 && length == 4) {
        return std::bit_cast<u64>(double{std::bit_cast<float>(static_cast<u32>(number))});
    }
    if (type == ipfix::Type::date_time_microseconds) {
        return number & ipfix::microsecond_bits;
    }
    return ipfix::is_signed(type) ? static_cast<u64>(sign_extend(number, length)) : number;
}

/// One to eight octets of a fixed-length field, as an unsigned integer.
class NumberColumn {
public:
    /// Nothing if the field is null, variable in length, empty or too wide.
    static std::optional<NumberColumn> bind(const ipfix::Field* field);
    /// The same for a name, which may take several fields. For `domain`, every layout has one.
    static std::optional<NumberColumn> bind(const FieldName& name, const ipfix::Layout& layout);

    /// `width` octets of a wider field, from `offset` on.
    static NumberColumn bind_part(const ipfix::Field& field, u16 offset, u16 width);

    void read(const Batch& batch, Selection selection, u64* out) const {
        kernel_(field_, batch, selection, out);
        if (is_combined()) [[unlikely]] {
            combine(batch, selection, out);
        }
    }
    /// As `widen` gives them.
    void read_widened(const Batch& batch, Selection selection, u64* out) const;

    const ipfix::Field& field() const { return field_; }

    /// The counter that stands in where `field` is 0, as some exporters fill only that.
    const std::optional<ipfix::Field>& outgoing() const { return outgoing_; }
    bool is_combined() const { return outgoing_ || reverse_; }
    u16 width() const { return is_combined() ? sizeof(u64) : field_.length; }

    /// Whether the value is at the field's offset in every record.
    bool is_in_place() const {
        return field_.hops == 0 && kernel_ != read_domains && !is_combined();
    }

private:
    static void read_domains(const ipfix::Field& field, const Batch& batch, Selection selection,
                             u64* out);

    void combine(const Batch& batch, Selection selection, u64* out) const;

    using Kernel = void (*)(const ipfix::Field&, const Batch&, Selection, u64*);

    NumberColumn(const ipfix::Field& field, Kernel kernel) : field_(field), kernel_(kernel) {}

    ipfix::Field field_;
    Kernel kernel_;
    std::optional<ipfix::Field> outgoing_;
    std::optional<ipfix::Field> reverse_;
    std::optional<ipfix::Field> reverse_outgoing_;
};

/// The octets of any field. A string comes without its padding.
class BytesColumn {
public:
    static std::optional<BytesColumn> bind(const ipfix::Field* field);

    void read(const Batch& batch, Selection selection, Bytes* out) const;
    const ipfix::Field& field() const { return field_; }

private:
    explicit BytesColumn(const ipfix::Field& field) : field_(field) {}

    ipfix::Field field_;
};

/// An address of either family. Where a layout has both alternatives of a short name, a record's
/// address is the one that is not zero.
class AddressColumn {
public:
    /// Nothing if no record of the layout can have the address.
    static std::optional<AddressColumn> bind(const FieldName& name, const ipfix::Layout& layout);

    /// Writes the addresses of the records that have one to `out`, and their indexes to `present`,
    /// which may be the selection's own memory. Only `exporter` can be missing, in an IPFIX file.
    std::size_t read(const Batch& batch, Selection selection, net::Address* out,
                     u16* present) const;

    /// The faster way to the same addresses, if they are all in one IPv4 field.
    std::optional<NumberColumn> only_v4() const { return v6_ ? std::nullopt : v4_; }

private:
    AddressColumn() = default;

    std::optional<NumberColumn> v4_;
    std::optional<ipfix::Field> v6_;
};

}  // namespace weir::record
