// The SCTP socket interface (RFC 6458), for one-to-one sockets.
#pragma once

#include <sys/types.h>

#include <span>

#include "core/types.hpp"

namespace weir::drivers::socket::sctp {

inline constexpr u16 most_streams = 256;

/// Before `listen` or `connect`.
void prepare(int socket);
void ask_for_streams(int socket, u16 count);

/// These two are like `recv` and `send`. A lifetime of 0 is for ever.
ssize_t receive(int socket, std::span<u8> room, u16& stream, bool& ends_message);
ssize_t send(int socket, Bytes message, u16 stream, u32 lifetime);

u16 outgoing_streams(int socket);
u64 abandoned_messages(int socket);

/// At least those that have been written and not acknowledged.
u64 queued_octets(int socket);

}  // namespace weir::drivers::socket::sctp
