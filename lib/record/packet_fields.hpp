#pragma once

#include <bitset>

#include "net/packet_header.hpp"
#include "record/record_builder.hpp"

namespace weir::record {

/// By the ids of IANA's elements, as far as a packet's header can give them.
using PacketElements = std::bitset<512>;

/// Adds what a sampled packet's header says, with the IP length as `octetDeltaCount`, and a
/// `packetDeltaCount` of 1. It leaves out what is `present`, as collectors read the last of a
/// repeated element, and Weir the first.
void add_packet_fields(RecordBuilder& builder, const net::PacketHeader& header,
                       const PacketElements& present = {});

/// All that `add_packet_fields` can take from a header that begins so, but for the counters.
PacketElements header_elements(net::PacketHeader::Start start);

}  // namespace weir::record
