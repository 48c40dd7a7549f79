// The framing of IPFIX messages (RFC 7011 sections 3 and 7).
#pragma once

#include <optional>
#include <vector>

#include "core/endian.hpp"
#include "core/time.hpp"
#include "core/types.hpp"

namespace weir::ipfix {

inline constexpr u16 version = 10;
inline constexpr u16 default_port = 4739;
inline constexpr u16 header_size = 16;
inline constexpr u16 set_header_size = 4;
inline constexpr u16 largest_message = 0xFFFF;
inline constexpr u16 largest_record = largest_message - header_size - set_header_size;

inline constexpr u16 template_set = 2;
inline constexpr u16 options_template_set = 3;
inline constexpr u16 first_template_id = 256;
inline constexpr u16 enterprise_bit = 0x8000;

struct Header {
    u16 length = 0;
    u32 export_time = 0;
    u32 sequence = 0;
    u32 domain = 0;

    static Header load(const u8* at) {
        return {.length = load16(at + 2),
                .export_time = load32(at + 4),
                .sequence = load32(at + 8),
                .domain = load32(at + 12)};
    }

    void store(u8* at) const {
        store16(at, version);
        store16(at + 2, length);
        store32(at + 4, export_time);
        store32(at + 8, sequence);
        store32(at + 12, domain);
    }
};

/// 0 unless `octets` start with a whole message.
inline std::size_t message_length(Bytes octets) {
    if (octets.size() < header_size || load16(octets.data()) != version) {
        return 0;
    }
    const std::size_t length = load16(&octets[2]);
    return length >= header_size && length <= octets.size() ? length : 0;
}

/// The first octet of a three-octet length.
inline constexpr u8 long_length = 255;

/// The variable-length value at `at`, in a record that has been validated.
inline Bytes variable_value(const u8* at) {
    return *at == long_length ? Bytes(at + 3, load16(at + 1)) : Bytes(at + 1, *at);
}

/// Takes a variable-length value off the front of `rest`, unless it overruns.
inline std::optional<Bytes> take_variable(Bytes& rest) {
    if (rest.empty() || (rest[0] == long_length && rest.size() < 3)) {
        return std::nullopt;
    }
    const Bytes value = variable_value(rest.data());
    const std::size_t size = static_cast<std::size_t>(value.data() - rest.data()) + value.size();
    if (size > rest.size()) {
        return std::nullopt;
    }
    rest = rest.subspan(size);
    return value;
}

inline void append_length(std::vector<u8>& out, std::size_t length) {
    if (length >= long_length) {
        out.push_back(long_length);
    }
    append_uint(out, length >= long_length ? 2 : 1, length);
}

inline void append_variable(std::vector<u8>& out, Bytes value) {
    append_length(out, value.size());
    append_bytes(out, value);
}

/// A string without the NULs that fill up a fixed-length field.
inline Bytes unpadded(Bytes string) {
    while (!string.empty() && string.back() == 0) {
        string = string.first(string.size() - 1);
    }
    return string;
}

inline constexpr u64 unix_epoch = 2'208'988'800;  // in NTP's seconds

/// UNIX nanoseconds from the NTP format. Seconds below 2^31 belong to the era that starts in 2036,
/// and times before 1970 give 0.
inline u64 ntp_to_nanoseconds(u64 ntp) {
    const u64 seconds = (ntp >> 32) + (ntp >> 63 == 0 ? u64{1} << 32 : 0);
    const u64 rounded_fraction = (((ntp & 0xFFFFFFFF) * billion) + (u64{1} << 31)) >> 32;
    return ntp == 0 || seconds < unix_epoch ? 0
                                            : ((seconds - unix_epoch) * billion) + rounded_fraction;
}

/// The bits of a dateTimeMicroseconds that count (RFC 7011 section 6.1.9).
inline constexpr u64 microsecond_bits = ~u64{0x7FF};

/// Rounds, as dateTimeMicroseconds leaves the lowest 11 bits of the fraction out.
inline u64 ntp_to_microseconds(u64 ntp) {
    return (ntp_to_nanoseconds(ntp & microsecond_bits) + 500) / 1000;
}

}  // namespace weir::ipfix
