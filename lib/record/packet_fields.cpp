#include "record/packet_fields.hpp"

#include "ipfix/iana.hpp"

namespace weir::record {
namespace {

/// Adds fields to a record, unless it has them.
struct Supplement {
    RecordBuilder& record;
    const PacketElements& present;

    void add_number(ipfix::ElementId element, u16 width, u64 number) const {
        if (!present.test(element.id)) {
            record.add_number(element, width, number);
        }
    }
    void add_fixed(ipfix::ElementId element, Bytes value) const {
        if (!present.test(element.id)) {
            record.add_fixed(element, value);
        }
    }
    void add_v6(ipfix::ElementId element, const net::Address& address) const {
        if (!present.test(element.id)) {
            record.add_v6(element, address);
        }
    }
};

void add_link_fields(const Supplement& record, const net::PacketHeader& header) {
    if (header.ethernet) {
        record.add_fixed(ie::sourceMacAddress, header.ethernet->source.octets);
        record.add_fixed(ie::destinationMacAddress, header.ethernet->destination.octets);
    }
    if (header.ethernet && header.ethernet->type != 0) {
        record.add_number(ie::ethernetType, 2, header.ethernet->type);
    }
    for (u8 i = 0; i < header.vlan_count; ++i) {
        const u16 tag = header.vlan_tags[i];
        record.add_number(i == 0 ? ie::dot1qVlanId : ie::dot1qCustomerVlanId, 2, tag & 0x0FFF);
        record.add_number(i == 0 ? ie::dot1qPriority : ie::dot1qCustomerPriority, 1, tag >> 13);
    }
    for (u8 i = 0; i < header.mpls_count; ++i) {
        const ipfix::ElementId section{.id = static_cast<u16>(ie::mplsTopLabelStackSection.id + i)};
        record.add_number(section, 3, header.mpls_entries[i] >> 8);
    }
}

void add_ip_fields(const Supplement& record, const net::PacketHeader::Ip& ip) {
    if (ip.is_v4) {
        record.add_number(ie::sourceIPv4Address, 4, ip.source.v4_value());
        record.add_number(ie::destinationIPv4Address, 4, ip.destination.v4_value());
    } else {
        record.add_v6(ie::sourceIPv6Address, ip.source);
        record.add_v6(ie::destinationIPv6Address, ip.destination);
    }
    record.add_number(ie::ipClassOfService, 1, ip.class_of_service);
    if (ip.hop_limit != 0) {
        record.add_number(ie::ipTTL, 1, ip.hop_limit);
    }
    if (ip.protocol) {
        record.add_number(ie::protocolIdentifier, 1, *ip.protocol);
    }
    if (ip.length != 0) {
        record.add_number(ie::octetDeltaCount, 4, ip.length);
    }
}

}  // namespace

void add_packet_fields(RecordBuilder& builder, const net::PacketHeader& header,
                       const PacketElements& present) {
    const Supplement record{.record = builder, .present = present};
    add_link_fields(record, header);
    if (header.ip) {
        add_ip_fields(record, *header.ip);
    } else if (header.labelled_length != 0) {
        record.add_number(ie::octetDeltaCount, 4, header.labelled_length);
    }
    record.add_number(ie::packetDeltaCount, 4, 1);
    if (header.ports) {
        record.add_number(ie::sourceTransportPort, 2, header.ports->source);
        record.add_number(ie::destinationTransportPort, 2, header.ports->destination);
    }
    if (header.tcp_flags) {
        record.add_number(ie::tcpControlBits, 2, *header.tcp_flags);
    }
    if (header.icmp_type_and_code && header.ip) {
        record.add_number(header.ip->is_v4 ? ie::icmpTypeCodeIPv4 : ie::icmpTypeCodeIPv6, 2,
                          *header.icmp_type_and_code);
    }
}

PacketElements header_elements(net::PacketHeader::Start start) {
    using Header = net::PacketHeader;
    Header full{.ports = Header::Ports{}, .tcp_flags = 0, .icmp_type_and_code = 0};
    if (start != Header::Start::ip) {
        full.mpls_count = full.mpls_entries.size();
    }
    if (start == Header::Start::ethernet) {
        full.ethernet = Header::Ethernet{.type = 1};
        full.vlan_count = full.vlan_tags.size();
    }
    PacketElements elements;
    for (const bool is_v4 : {true, false}) {
        full.ip = Header::Ip{.is_v4 = is_v4, .hop_limit = 1, .protocol = 0};
        RecordBuilder record;
        add_packet_fields(record, full);
        for (const ipfix::FieldSpec& field : record.fields()) {
            elements.set(field.element.id);
        }
    }
    return elements.reset(ie::packetDeltaCount.id);
}

}  // namespace weir::record
