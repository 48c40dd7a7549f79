// Datagrams under another host's address, and under another's port.
#pragma once

#include <array>

#include "config/config.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "net/wire.hpp"

namespace weir::drivers::socket {

/// Lets a socket send from any address. False without CAP_NET_RAW.
bool allow_any_source(int socket, const net::Address& peer);

/// The first output that spoofs on a kernel socket, if this process may not do that.
const config::Output* output_that_cannot_spoof(const config::Config& config);

/// A UDP socket has only one source port. This one takes each datagram with its `udp_header`, and
/// the kernel still routes and fragments. Throws `Failure`.
Descriptor open_raw_udp_to(const net::Address& peer);

using UdpHeader = std::array<u8, net::udp_header_size>;
UdpHeader udp_header(const net::Endpoint& from, const net::Endpoint& to, Bytes payload);

}  // namespace weir::drivers::socket
