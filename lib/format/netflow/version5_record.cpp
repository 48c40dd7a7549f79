#include "format/netflow/version5_record.hpp"

#include <algorithm>

#include "format/netflow/framing.hpp"
#include "ipfix/iana.hpp"
#include "process/restate/uniflow_stage.hpp"
#include "record/sampling_fields.hpp"
#include "record/time_column.hpp"

namespace weir::format::netflow {
namespace {

using ipfix::ElementId;

constexpr auto record_fields = std::to_array<ipfix::FieldSpec>({
    {ie::sourceIPv4Address, 4},
    {ie::destinationIPv4Address, 4},
    {ie::ipNextHopIPv4Address, 4},
    {ie::ingressInterface, 2},
    {ie::egressInterface, 2},
    {ie::packetDeltaCount, 4},
    {ie::octetDeltaCount, 4},
    {ie::flowStartSysUpTime, 4},
    {ie::flowEndSysUpTime, 4},
    {ie::sourceTransportPort, 2},
    {ie::destinationTransportPort, 2},
    {ie::paddingOctets, 1},
    {ie::tcpControlBits, 1},
    {ie::protocolIdentifier, 1},
    {ie::ipClassOfService, 1},
    {ie::bgpSourceAsNumber, 2},
    {ie::bgpDestinationAsNumber, 2},
    {ie::sourceIPv4PrefixLength, 1},
    {ie::destinationIPv4PrefixLength, 1},
    {ie::paddingOctets, 2},
});

constexpr u8 offset_of(ElementId element) {
    u8 offset = 0;
    for (const auto* field = record_fields.begin(); field->element != element; ++field) {
        offset += field->length;
    }
    return offset;
}

static_assert(offset_of(ie::packetDeltaCount) == version5_packets &&
              offset_of(ie::octetDeltaCount) == version5_octets &&
              offset_of(ie::flowStartSysUpTime) == version5_uptimes);

/// Whether a field leaves by way of the counters, the times, the header or another record.
bool is_restated(const ipfix::Field& field, bool has_reverse_records) {
    constexpr std::array others{ie::octetDeltaCount, ie::packetDeltaCount, ie::paddingOctets,
                                ie::systemInitTimeMilliseconds};
    const ElementId element = field.element;
    return std::ranges::count(others, element) != 0 || record::edge_of(element) ||
           record::relative_edge_of(element) || record::SamplingFields::concerns(element) ||
           (has_reverse_records && element.enterprise == ipfix::reverse_enterprise);
}

}  // namespace

std::span<const ipfix::FieldSpec> version5_fields() {
    return record_fields;
}

Version5Mapping::Version5Mapping(const ipfix::Layout& layout) {
    using enum Overflow;
    std::vector<const ipfix::Field*> used;
    const auto take_first = [&](std::initializer_list<ElementId> elements) {
        for (const ElementId element : elements) {
            if (const ipfix::Field* field = layout.find(element)) {
                return used.emplace_back(field);
            }
        }
        return static_cast<const ipfix::Field*>(nullptr);
    };
    const auto add_number = [&](ElementId target, const ipfix::Field* field, Overflow overflow) {
        if (const Column column = record::NumberColumn::bind(field)) {
            const auto* spec = std::ranges::find(record_fields, target, &ipfix::FieldSpec::element);
            numbers_.push_back({.column = *column,
                                .offset = offset_of(target),
                                .width = static_cast<u8>(spec->length),
                                .overflow = overflow});
        }
    };
    const auto map = [&](std::initializer_list<ElementId> elements,
                         Overflow overflow = Overflow::low_bits) {
        add_number(*elements.begin(), take_first(elements), overflow);
    };
    const auto map_address = [&](std::initializer_list<ElementId> v4_elements,
                                 std::initializer_list<ElementId> v6_elements) {
        const ElementId target = *v4_elements.begin();
        const ipfix::Field* const v4 = take_first(v4_elements);
        if (const ipfix::Field* v6 = take_first(v6_elements)) {
            const record::FieldName either{
                .elements = {v4 == nullptr ? target : v4->element, v6->element}};
            addresses_.push_back({.column = *record::AddressColumn::bind(either, layout),
                                  .offset = offset_of(target)});
        } else {
            add_number(target, v4, low_bits);
        }
    };
    map_address({ie::sourceIPv4Address, ie::sourceIPv4Prefix},
                {ie::sourceIPv6Address, ie::sourceIPv6Prefix});
    map_address({ie::destinationIPv4Address, ie::destinationIPv4Prefix},
                {ie::destinationIPv6Address, ie::destinationIPv6Prefix});
    map({ie::ipNextHopIPv4Address});
    map({ie::ingressInterface}, no_interface);
    map({ie::egressInterface}, no_interface);
    map({ie::sourceTransportPort, ie::tcpSourcePort, ie::udpSourcePort});
    map({ie::destinationTransportPort, ie::tcpDestinationPort, ie::udpDestinationPort});
    map({ie::tcpControlBits});
    map({ie::protocolIdentifier});
    map({ie::ipClassOfService});
    map({ie::bgpSourceAsNumber}, as_trans);
    map({ie::bgpDestinationAsNumber}, as_trans);
    map({ie::sourceIPv4PrefixLength});
    map({ie::destinationIPv4PrefixLength});
    icmp_ = record::NumberColumn::bind(take_first({ie::icmpTypeCodeIPv4, ie::icmpCodeIPv4}));
    if (layout.find(ie::icmpTypeCodeIPv4) == nullptr) {
        icmp_type_ = record::NumberColumn::bind(take_first({ie::icmpTypeIPv4}));
    }

    const bool has_reverse_records = process::restate::has_reverse_traffic(layout);
    omitted_fields_ = std::ranges::count_if(layout.fields(), [&](const ipfix::Field& field) {
        return std::ranges::count(used, &field) == 0 && !is_restated(field, has_reverse_records);
    });
}

void Version5Mapping::write(const record::Batch& flows, u8* records, bool* is_ipv6,
                            const Version5Counters& counters) const {
    std::fill_n(is_ipv6, flows.count, false);
    std::fill_n(records, flows.count * version5_record_size, 0);
    for (const Address& address : addresses_) {
        write_address(address, flows, records, is_ipv6);
    }
    // Nothing more is counted of flows that are dropped whole.
    record::PerRecord<u16> kept;
    std::size_t count = 0;
    for (u16 i = 0; i < flows.count; ++i) {
        kept[count] = i;
        count += is_ipv6[i] ? 0 : 1;
    }
    for (const Number& number : numbers_) {
        write_number(number, flows, {kept.data(), count}, records, counters);
    }
    if (icmp_ || icmp_type_) {
        write_icmp(flows, records);
    }
    counters.omitted_values += omitted_fields_ * count;
}

void Version5Mapping::write_number(const Number& number, const record::Batch& flows,
                                   record::Selection selection, u8* records,
                                   const Version5Counters& counters) {
    constexpr u64 as_trans = 23456;  // RFC 6793
    record::PerRecord<u64> values;
    number.column.read(flows, selection, values.data());
    if (number.overflow != Overflow::low_bits) {
        const bool is_as = number.overflow == Overflow::as_trans;
        const u64 stand_in = is_as ? as_trans : 0;
        std::size_t wide = 0;
        for (u64& value : std::span(values).first(selection.size())) {
            wide += value > largest_uint(2) ? 1 : 0;
            value = value > largest_uint(2) ? stand_in : value;
        }
        (is_as ? counters.wide_as_numbers : counters.wide_interfaces) += wide;
    }
    const auto store_each = [&, first = records + number.offset](const auto& store) {
        for (std::size_t i = 0; i < selection.size(); ++i) {
            store(first + (selection[i] * std::size_t{version5_record_size}), values[i]);
        }
    };
    if (number.width == 4) {
        store_each([](u8* at, u64 value) { store32(at, static_cast<u32>(value)); });
    } else if (number.width == 2) {
        store_each([](u8* at, u64 value) { store16(at, static_cast<u16>(value)); });
    } else {
        store_each([](u8* at, u64 value) { *at = static_cast<u8>(value); });
    }
}

void Version5Mapping::write_address(const Address& address, const record::Batch& flows, u8* records,
                                    bool* is_ipv6) {
    record::PerRecord<net::Address> values;
    record::PerRecord<u16> present;
    address.column.read(flows, flows.all(), values.data(), present.data());
    for (std::size_t i = 0; i < flows.count; ++i) {
        is_ipv6[i] |= !values[i].is_v4();
        store32(records + (i * version5_record_size) + address.offset, values[i].v4_value());
    }
}

/// Routers put the type and the code where the destination port would be.
void Version5Mapping::write_icmp(const record::Batch& flows, u8* records) const {
    constexpr u8 icmp = 1;
    constexpr u8 protocol = offset_of(ie::protocolIdentifier);
    constexpr u8 ports = offset_of(ie::sourceTransportPort);
    const auto read = [&](const Column& column, u64* out) {
        column ? column->read(flows, flows.all(), out) : void(std::fill_n(out, flows.count, 0));
    };
    record::PerRecord<u64> codes;
    record::PerRecord<u64> types;
    read(icmp_, codes.data());
    read(icmp_type_, types.data());
    for (std::size_t i = 0; i < flows.count; ++i, records += version5_record_size) {
        if (const auto both = static_cast<u16>(types[i] << 8 | codes[i]);
            records[protocol] == icmp && both != 0) {
            store32(records + ports, both);
        }
    }
}

}  // namespace weir::format::netflow
