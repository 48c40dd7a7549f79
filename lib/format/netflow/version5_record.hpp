#pragma once

#include <optional>
#include <vector>

#include "core/counters.hpp"
#include "ipfix/layout.hpp"
#include "record/column.hpp"

namespace weir::format::netflow {

/// The record of NetFlow v5, by the elements that its fields stand for.
std::span<const ipfix::FieldSpec> version5_fields();

// Where the fields lie that `Version5Mapping` leaves at zero.
inline constexpr std::size_t version5_packets = 16;
inline constexpr std::size_t version5_octets = 20;
inline constexpr std::size_t version5_uptimes = 24;

struct Version5Counters {
    CounterGroup& group;

    Counter& omitted_values = group.counter(
        "omitted_values", "Field values left out because NetFlow v5 has no such field");
    Counter& wide_as_numbers =
        group.counter("wide_as_numbers", "AS numbers beyond 16 bits, sent as AS_TRANS, 23456");
    Counter& wide_interfaces =
        group.loss("wide_interfaces", "Interface ids beyond 16 bits, sent as 0");
};

/// Where the flows of one layout have what a v5 record needs, their counters and times apart.
class Version5Mapping {
public:
    explicit Version5Mapping(const ipfix::Layout& layout);

    /// Writes a record for each flow, back to back, and marks those whose addresses are IPv6.
    void write(const record::Batch& flows, u8* records, bool* is_ipv6,
               const Version5Counters& counters) const;

private:
    using Column = std::optional<record::NumberColumn>;

    /// What becomes of a value that is too wide.
    enum class Overflow : u8 { low_bits, as_trans, no_interface };

    struct Number {
        record::NumberColumn column;
        u8 offset;
        u8 width;
        Overflow overflow;
    };

    struct Address {
        record::AddressColumn column;
        u8 offset;
    };

    static void write_number(const Number& number, const record::Batch& flows,
                             record::Selection selection, u8* records,
                             const Version5Counters& counters);
    static void write_address(const Address& address, const record::Batch& flows, u8* records,
                              bool* is_ipv6);
    void write_icmp(const record::Batch& flows, u8* records) const;

    std::vector<Number> numbers_;
    std::vector<Address> addresses_;  // those that may be IPv6
    Column icmp_;                     // the type and the code, or else only the code
    Column icmp_type_;
    u32 omitted_fields_ = 0;
};

}  // namespace weir::format::netflow
