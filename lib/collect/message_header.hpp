#pragma once

#include "core/time.hpp"
#include "net/address.hpp"

namespace weir::collect {

/// The values are stored in state files.
enum class Protocol : u8 { unknown = 0, ipfix = 1, netflow9 = 2, netflow5 = 3, sflow = 4 };

std::string_view name_of(Protocol protocol);

/// What the header of a message says, in any protocol.
struct MessageHeader {
    /// Tells the protocol from the content. False if it is unknown, or the lengths are impossible.
    bool read(Bytes datagram);

    Protocol protocol = Protocol::unknown;
    bool is_recalled = false;  // as its datagram is
    bool is_followed = false;  // likewise
    u16 count = 0;             // of NetFlow v5 records or sFlow samples
    u16 sampling = 0;          // NetFlow v5's mode and interval
    u32 domain = 0;            // or Source ID, or engine, or sub-agent
    u32 sequence = 0;
    u32 uptime = 0;       // in milliseconds; IPFIX has none
    Millis exported = 0;  // sFlow has none
    net::Address agent;   // sFlow's
    Bytes body;
    Bytes rest;  // of the datagram, if it may hold another message
};

}  // namespace weir::collect
