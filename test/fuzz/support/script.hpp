// Turns an input into datagrams, with their senders and times. Each part of the input is an event:
// an octet of flags, an octet that moves the clock, and a body in one of several forms.
#pragma once

#include "core/time.hpp"
#include "net/address.hpp"
#include "test/fuzz/support/target.hpp"

namespace weir::fuzz {

inline constexpr Millis script_start = 1'700'000'000'000;

struct Event {
    Octets payload;  // if it is empty, a connection ends
    net::Endpoint source;
    u16 local_port = 0;
    bool is_reliable = false;
    bool is_refused = false;  // by the UDP outputs, until the next event
    Millis time = script_start;
};

/// Most mutations of a datagram only spoil its lengths. The other forms are given right ones, and
/// so reach what lies behind the decoder.
enum class Form : u8 {
    datagram,
    set,              // a domain (1), a set id (2) and the set's body
    ipfix_record,     // as `record_body` makes it
    netflow9_record,  // likewise
};

std::vector<Event> read_script(std::span<const Octets> parts);

// For seeds.

/// Senders 0 to 2 use UDP, and 3 a connection. `wait` is from 0, for none, to 15, for 40 days.
Octets event(Form form, const Octets& body, u8 sender = 0, u8 wait = 0);

struct Value {
    std::string_view field;
    Octets octets;
    bool is_variable = false;
};

/// A template, and records of it that differ a little.
Octets record_body(u8 id, u8 scopes, const std::vector<Value>& values, u8 copies = 0);

/// Field specifiers, and values at the edges of their ranges.
std::vector<std::string> script_words();

}  // namespace weir::fuzz
