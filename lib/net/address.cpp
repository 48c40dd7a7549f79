#include "net/address.hpp"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::net {
namespace {

constexpr unsigned v4_offset = 96;

}  // namespace

std::optional<Address> Address::parse(std::string_view text) {
    const std::string terminated(text);
    std::array<u8, 16> octets{};
    if (inet_pton(AF_INET, terminated.c_str(), octets.data()) == 1) {
        return load_v4(octets.data());
    }
    if (inet_pton(AF_INET6, terminated.c_str(), octets.data()) == 1) {
        return load_v6(octets.data());
    }
    return std::nullopt;
}

void Address::store(u8* at) const {
    if (is_v4()) {
        store32(at, v4_value());
    } else {
        store_v6(at);
    }
}

std::string Address::text() const {
    std::array<u8, 16> octets{};
    std::array<char, INET6_ADDRSTRLEN> buffer{};
    store(octets.data());
    return inet_ntop(is_v4() ? AF_INET : AF_INET6, octets.data(), buffer.data(), buffer.size());
}

Endpoint Endpoint::parse(std::string_view text, u16 default_port) {
    const bool bracketed = text.starts_with('[');
    const std::size_t host_end = std::min(text.find(bracketed ? ']' : ':'), text.size());
    const std::optional<Address> address =
        Address::parse(text.substr(0, host_end).substr(bracketed ? 1 : 0));
    if (!address || (bracketed && host_end == text.size())) {
        throw BadValue(quote(text) +
                       " is not an address and port, such as 192.0.2.1:4739 or [2001:db8::1]:4739");
    }
    const std::string_view rest = text.substr(host_end + (bracketed ? 1 : 0));
    if (rest.empty()) {
        return {.address = *address, .port = default_port};
    }
    const std::optional<u64> port = rest[0] == ':' ? parse_unsigned(rest.substr(1)) : std::nullopt;
    if (!port || *port == 0 || *port > 0xFFFF) {
        throw BadValue(fmt::format("the port in {} must be from 1 to 65535", quote(text)));
    }
    return {.address = *address, .port = static_cast<u16>(*port)};
}

std::string Endpoint::text() const {
    return address.is_v4() ? fmt::format("{}:{}", address.text(), port)
                           : fmt::format("[{}]:{}", address.text(), port);
}

Prefix Prefix::parse(std::string_view text) {
    const std::size_t slash = text.find('/');
    const std::string_view host = text.substr(0, slash);
    const std::optional<Address> address = Address::parse(host);
    if (!address) {
        throw BadValue(quote(text) + " is not an IP address or prefix");
    }
    if (slash == std::string_view::npos) {
        return {.address = *address, .length = 128};
    }
    const unsigned offset = host.find(':') == std::string_view::npos ? v4_offset : 0;
    const std::optional<u64> length = parse_unsigned(text.substr(slash + 1));
    if (!length || *length > 128 - offset) {
        throw BadValue(
            fmt::format("the prefix length in {} must be from 0 to {}", quote(text), 128 - offset));
    }
    return {.address = *address, .length = static_cast<unsigned>(*length) + offset};
}

std::string Prefix::text() const {
    return fmt::format("{}/{}", address.text(), address.is_v4() ? length - v4_offset : length);
}

std::optional<Mac> Mac::parse(std::string_view text) {
    const auto pairs = split(text, text.find('-') == std::string_view::npos ? ':' : '-');
    Mac mac;
    if (pairs.size() != mac.octets.size()) {
        return std::nullopt;
    }
    for (std::size_t i = 0; i < pairs.size(); ++i) {
        const std::optional<u64> octet = parse_unsigned(fmt::format("0x{}", pairs[i]));
        if (!octet || pairs[i].size() != 2) {
            return std::nullopt;
        }
        mac.octets[i] = static_cast<u8>(*octet);
    }
    return mac;
}

std::string Mac::text() const {
    return fmt::format("{:02x}", fmt::join(octets, ":"));
}

}  // namespace weir::net
