#include "collect/convert/sflow_sample.hpp"

#include "collect/convert/xdr.hpp"
#include "ipfix/iana.hpp"
#include "record/packet_fields.hpp"

namespace weir::collect {
namespace {

using net::PacketHeader;
using record::RecordBuilder;

// Formats of the standard enterprise, 0.
constexpr u32 flow_sample = 1;
constexpr u32 counter_sample = 2;
constexpr u32 expanded_flow_sample = 3;
constexpr u32 expanded_counter_sample = 4;

/// The records of a flow sample that Weir reads. They come in any order; the first of each counts.
struct FlowParts {
    Bytes header;
    Bytes ethernet;
    Bytes ipv4;
    Bytes ipv6;
    Bytes switching;
    Bytes routing;
    Bytes gateway;

    void take(u32 format, Bytes part) {
        constexpr std::array<std::pair<u32, Bytes FlowParts::*>, 7> formats{
            {{1, &FlowParts::header},
             {2, &FlowParts::ethernet},
             {3, &FlowParts::ipv4},
             {4, &FlowParts::ipv6},
             {1001, &FlowParts::switching},
             {1002, &FlowParts::routing},
             {1003, &FlowParts::gateway}}};
        for (const auto& [known, member] : formats) {
            if (known == format && (this->*member).empty()) {
                this->*member = part;
            }
        }
    }
};

/// Calls `visit(format, octets)` for each item of a counted list of records.
template <class Visit>
void for_each_part(Cursor& cursor, const Visit& visit) {
    for (u32 left = cursor.read32(); left > 0 && cursor.ok(); --left) {
        const u32 format = cursor.read32();
        visit(format, read_xdr_opaque(cursor));
    }
}

struct Interface {
    u32 format = 0;  // 0: an ifIndex; 1: the packet was discarded; 2: several interfaces
    u32 value = 0;

    static Interface read(Cursor& cursor, bool expanded) {
        const u32 first = cursor.read32();
        return expanded ? Interface{.format = first, .value = cursor.read32()}
                        : Interface{.format = first >> 30, .value = first & 0x3FFFFFFF};
    }

    /// IPFIX has 0 for all that is not one interface, the device itself too.
    u32 index() const { return format == 0 && value != 0x3FFFFFFF ? value : 0; }
};

/// Builds one flow record. A part that is cut short fails the whole sample.
class FlowConverter {
public:
    explicit FlowConverter(RecordBuilder& record) : record_(record) {}

    bool convert(const FlowParts& parts) {
        read(parts.header, &FlowConverter::read_header);
        read(header_.ethernet ? Bytes() : parts.ethernet, &FlowConverter::read_ethernet);
        read(header_.ip ? Bytes() : parts.ipv4, &FlowConverter::read_ip<4>);
        read(header_.ip ? Bytes() : parts.ipv6, &FlowConverter::read_ip<16>);
        add_packet_fields(record_, header_);
        if (frame_length_) {
            record_.add_number(ie::dataLinkFrameSize, *frame_length_ > 0xFFFF ? 4 : 2,
                               *frame_length_);
        }
        if (parts.switching.empty() && header_.vlan_count != 0) {
            record_.add_number(ie::vlanId, 2, header_.vlan_tags[0] & 0x0FFF);
        }
        read(parts.switching, &FlowConverter::read_switching);
        read(parts.routing, &FlowConverter::read_routing);
        read(parts.gateway, &FlowConverter::read_gateway);
        return sound_;
    }

private:
    void read(Bytes part, void (FlowConverter::*reader)(Cursor&)) {
        if (!part.empty()) {
            Cursor cursor(part);
            (this->*reader)(cursor);
            sound_ &= cursor.ok();
        }
    }

    void read_header(Cursor& cursor) {
        using enum PacketHeader::Start;
        const u32 protocol = cursor.read32();
        frame_length_ = cursor.read32();
        const u32 stripped = std::min(cursor.read32(), *frame_length_);
        const Bytes octets = read_xdr_opaque(cursor);
        if (protocol == 1 || (protocol >= 11 && protocol <= 13)) {
            header_ = PacketHeader::parse(protocol == 1    ? ethernet
                                          : protocol == 13 ? mpls
                                                           : ip,
                                          octets, *frame_length_ - stripped);
        }
    }

    void read_ethernet(Cursor& cursor) {
        const u32 length = cursor.read32();
        frame_length_ = frame_length_.value_or(length);
        PacketHeader::Ethernet& ethernet = header_.ethernet.emplace(PacketHeader::Ethernet{});
        for (net::Mac* mac : {&ethernet.source, &ethernet.destination}) {
            store_uint(mac->octets.data(), mac->octets.size(), cursor.read64() >> 16);
        }
        ethernet.type = static_cast<u16>(cursor.read32());
    }

    template <std::size_t AddressSize>
    void read_ip(Cursor& cursor) {
        const auto address = [&] {
            return AddressSize == 4 ? net::Address::v4(cursor.read32())
                                    : net::Address{.high = cursor.read64(), .low = cursor.read64()};
        };
        PacketHeader::Ip& ip = header_.ip.emplace(PacketHeader::Ip{});
        ip.is_v4 = AddressSize == 4;
        ip.length = cursor.read32();
        ip.protocol = static_cast<u8>(cursor.read32());
        ip.source = address();
        ip.destination = address();
        // Agents put the ICMP type and code where the ports would be.
        const bool is_icmp = ip.protocol == (ip.is_v4 ? 1 : 58);
        std::array<u8, 14> segment{};
        const std::size_t width = is_icmp ? 1 : 2;
        store_uint(segment.data(), width, cursor.read32());
        store_uint(&segment[width], width, cursor.read32());
        store_uint(&segment[12], 2, cursor.read32());
        header_.parse_transport(*ip.protocol, segment);
        ip.class_of_service = static_cast<u8>(cursor.read32());
    }

    void read_switching(Cursor& cursor) {
        constexpr u32 largest_vlan = 0x0FFF;  // all ones means unknown
        const u32 incoming = cursor.read32();
        cursor.read32();  // its priority
        const u32 outgoing = cursor.read32();
        record_.add_number(
            ie::vlanId, 2,
            incoming > largest_vlan ? header_.vlan_tags[0] & largest_vlan : incoming);
        record_.add_number(ie::postVlanId, 2, outgoing > largest_vlan ? 0 : outgoing);
        cursor.read32();
    }

    void read_routing(Cursor& cursor) {
        const std::optional<net::Address> next_hop = read_xdr_address(cursor);
        if (next_hop) {
            record_.add_address(ie::ipNextHopIPv4Address, ie::ipNextHopIPv6Address, *next_hop);
        }
        const bool v4 = header_.ip ? header_.ip->is_v4 : !next_hop || next_hop->is_v4();
        record_.add_number(v4 ? ie::sourceIPv4PrefixLength : ie::sourceIPv6PrefixLength, 1,
                           cursor.read32());
        record_.add_number(v4 ? ie::destinationIPv4PrefixLength : ie::destinationIPv6PrefixLength,
                           1, cursor.read32());
    }

    void read_gateway(Cursor& cursor) {
        if (const std::optional<net::Address> next_hop = read_xdr_address(cursor)) {
            record_.add_address(ie::bgpNextHopIPv4Address, ie::bgpNextHopIPv6Address, *next_hop);
        }
        u32 destination = cursor.read32();  // the router's own AS, which an empty path leaves
        record_.add_number(ie::bgpSourceAsNumber, 4, cursor.read32());
        record_.add_number(ie::bgpPrevAdjacentAsNumber, 4, cursor.read32());
        u32 adjacent = 0;
        for (u32 segments = cursor.read32(); segments > 0 && cursor.ok(); --segments) {
            cursor.read32();  // a set or a sequence
            if (const Bytes path = cursor.take(cursor.read32() * std::size_t{4}); !path.empty()) {
                adjacent = adjacent == 0 ? load32(path.data()) : adjacent;
                destination = load32(path.last(4).data());
            }
        }
        record_.add_number(ie::bgpDestinationAsNumber, 4, destination);
        record_.add_number(ie::bgpNextAdjacentAsNumber, 4, adjacent);

        if (const Bytes communities = cursor.take(cursor.read32() * std::size_t{4});
            !communities.empty()) {
            constexpr u8 all_of = 3;
            std::array<u8, 5> head{all_of};
            store16(&head[1], ie::bgpCommunity.id);
            store16(&head[3], 4);
            record_.add_variable(ie::bgpDestinationCommunityList, head, communities);
        }
    }

    RecordBuilder& record_;
    PacketHeader header_;
    std::optional<u32> frame_length_;
    bool sound_ = true;
};

SampleFate convert_flow(Cursor cursor, bool expanded, Millis time, RecordBuilder& record) {
    constexpr u8 dropped = 128;
    cursor.read32();  // the sequence number
    const u32 source = cursor.read32();
    const u32 source_type = expanded ? source : source >> 24;
    const u32 source_index = expanded ? cursor.read32() : source & 0xFFFFFF;
    const u32 rate = cursor.read32();
    cursor.take(8);  // the pool and the drops
    const Interface input = Interface::read(cursor, expanded);
    const Interface output = Interface::read(cursor, expanded);
    FlowParts parts;
    for_each_part(cursor, [&](u32 format, Bytes part) { parts.take(format, part); });

    record.add_number(ie::flowStartMilliseconds, 8, time);
    record.add_number(ie::flowEndMilliseconds, 8, time);
    record.add_number(ie::samplingInterval, 4, rate);
    record.add_number(ie::ingressInterface, 4, input.index());
    record.add_number(ie::egressInterface, 4, output.index());
    // An interface samples the packets that enter by it, or those that leave by it.
    if (constexpr u32 by_interface = 0;
        source_type == by_interface && source_index != 0 &&
        (source_index == input.index() || source_index == output.index())) {
        record.add_number(ie::flowDirection, 1, source_index == input.index() ? 0 : 1);
    }
    if (output.format == 1) {
        record.add_number(ie::forwardingStatus, 1, dropped);
    }
    const bool sound = cursor.ok() && FlowConverter(record).convert(parts) &&
                       record.octets().size() <= ipfix::largest_record;
    return sound ? SampleFate::converted : SampleFate::malformed;
}

SampleFate convert_counters(Cursor cursor, bool expanded, Millis time, RecordBuilder& record) {
    constexpr u32 generic_interface = 1;
    cursor.take(expanded ? 12 : 8);
    Bytes generic;
    for_each_part(cursor, [&](u32 format, Bytes part) {
        generic = format == generic_interface ? part : generic;
    });
    if (!cursor.ok() || generic.empty()) {
        return cursor.ok() ? SampleFate::unconverted : SampleFate::malformed;
    }

    Cursor counters(generic);
    record.add_number(ie::ingressInterface, 4, counters.read32());
    record.end_scope();
    record.add_number(ie::observationTimeMilliseconds, 8, time);
    record.add_number(ie::ingressInterfaceType, 4, counters.read32());
    counters.take(16);  // the speed, the duplex mode and the status
    record.add_number(ie::octetTotalCount, 8, counters.read64());
    for (const auto element :
         {ie::ingressUnicastPacketTotalCount, ie::ingressMulticastPacketTotalCount,
          ie::ingressBroadcastPacketTotalCount, ie::droppedPacketTotalCount}) {
        record.add_number(element, 4, counters.read32());
    }
    counters.take(8);  // errors and unknown protocols
    record.add_number(ie::postOctetTotalCount, 8, counters.read64());
    for (const auto element : {ie::egressUnicastPacketTotalCount, ie::postMCastPacketTotalCount,
                               ie::egressBroadcastPacketTotalCount}) {
        record.add_number(element, 4, counters.read32());
    }
    return counters.ok() ? SampleFate::converted : SampleFate::malformed;
}

}  // namespace

SampleFate convert_sample(u32 format, Bytes sample, Millis time, RecordBuilder& record) {
    record.clear();
    if (format == flow_sample || format == expanded_flow_sample) {
        return convert_flow(Cursor(sample), format == expanded_flow_sample, time, record);
    }
    if (format == counter_sample || format == expanded_counter_sample) {
        return convert_counters(Cursor(sample), format == expanded_counter_sample, time, record);
    }
    return SampleFate::unconverted;
}

}  // namespace weir::collect
