#pragma once

#include <array>
#include <compare>
#include <optional>
#include <string>
#include <string_view>

#include "core/endian.hpp"
#include "core/hash.hpp"
#include "core/types.hpp"

namespace weir::net {

/// An IPv6 address, or an IPv4 address in its mapped form ::ffff:a.b.c.d.
struct Address {
    u64 high = 0;
    u64 low = 0;

    static constexpr Address v4(u32 value) { return {.high = 0, .low = u64{0xFFFF} << 32 | value}; }
    static Address load_v4(const u8* at) { return v4(load32(at)); }
    static Address load_v6(const u8* at) { return {.high = load64(at), .low = load64(at + 8)}; }
    /// From 4 or 16 octets.
    static Address load(Bytes octets) {
        return octets.size() == 4 ? load_v4(octets.data()) : load_v6(octets.data());
    }
    static constexpr Address of(u128 number) {
        return {.high = static_cast<u64>(number >> 64), .low = static_cast<u64>(number)};
    }
    static std::optional<Address> parse(std::string_view text);

    constexpr bool is_v4() const { return high == 0 && low >> 32 == 0xFFFF; }
    /// 0.0.0.0 or ::.
    constexpr bool is_unspecified() const { return *this == Address{} || *this == v4(0); }
    constexpr bool is_multicast() const {
        return is_v4() ? v4_value() >> 28 == 0xE : high >> 56 == 0xFF;
    }
    /// As an address to listen on: 0.0.0.0 and :: cover all of their version.
    constexpr bool covers(const Address& other) const {
        return *this == other || (is_unspecified() && is_v4() == other.is_v4());
    }
    constexpr u32 v4_value() const { return static_cast<u32>(low); }
    constexpr u128 number() const { return static_cast<u128>(high) << 64 | low; }

    /// The octets that `store` writes: 4 or 16.
    constexpr u16 size() const { return is_v4() ? 4 : 16; }
    void store(u8* at) const;
    void store_v6(u8* at) const {
        store64(at, high);
        store64(at + 8, low);
    }
    std::string text() const;

    u64 hash() const { return hash_word(hash_word(0, high), low); }
    auto operator<=>(const Address&) const = default;
};

struct Endpoint {
    Address address;
    u16 port = 0;

    /// "192.0.2.1:4739" or "[2001:db8::1]:4739"; the port may be left out. Throws `BadValue`.
    static Endpoint parse(std::string_view text, u16 default_port);
    std::string text() const;

    auto operator<=>(const Endpoint&) const = default;
};

/// An address with a prefix length. It keeps the host bits, as the address of an interface must.
struct Prefix {
    Address address;
    unsigned length = 0;  // of 128, for IPv4 too

    /// "10.0.0.0/8", "2001:db8::/32" or a bare address. Throws `BadValue`.
    static Prefix parse(std::string_view text);

    Address first() const { return Address::of(address.number() & ~host_mask()); }
    Address last() const { return Address::of(address.number() | host_mask()); }
    /// No IPv6 prefix holds an IPv4 address, not even ::/0.
    bool contains(const Address& other) const {
        return other.is_v4() == address.is_v4() && first() <= other && other <= last();
    }
    std::string text() const;

private:
    u128 host_mask() const { return length >= 128 ? 0 : ~u128{0} >> length; }
};

struct Mac {
    std::array<u8, 6> octets{};

    /// Six hexadecimal pairs, joined by ':' or '-'.
    static std::optional<Mac> parse(std::string_view text);
    std::string text() const;

    bool is_group() const { return (octets[0] & 1) != 0; }
    bool operator==(const Mac&) const = default;
};

/// An address of a port, with its subnet and the VLAN that this is on.
struct OwnAddress : Prefix {
    u16 vlan = 0;            // 0 for untagged
    bool is_shared = false;  // with another Weir, which has it while this one stands by
};

/// Whom the frames for some destination are handed to: that host itself, or a gateway.
struct NextHop {
    Address address;
    u16 vlan = 0;

    auto operator<=>(const NextHop&) const = default;
};

}  // namespace weir::net
