// Outputs that lead back to an input that feeds them.
#include <fmt/format.h>
#include <ifaddrs.h>
#include <netinet/in.h>

#include <memory>

#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

std::set<net::Address> addresses_of_host() {
    std::set<net::Address> addresses;
    ifaddrs* first = nullptr;
    if (getifaddrs(&first) != 0) {
        return addresses;
    }
    const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> owner(first, freeifaddrs);
    for (const ifaddrs* each = first; each != nullptr; each = each->ifa_next) {
        const auto* const octets = reinterpret_cast<const u8*>(each->ifa_addr);
        if (octets != nullptr && each->ifa_addr->sa_family == AF_INET) {
            addresses.insert(net::Address::load_v4(octets + offsetof(sockaddr_in, sin_addr)));
        } else if (octets != nullptr && each->ifa_addr->sa_family == AF_INET6) {
            addresses.insert(net::Address::load_v6(octets + offsetof(sockaddr_in6, sin6_addr)));
        }
    }
    return addresses;
}

class LoopFinder {
public:
    bool leads_to(const Output& output, const Input& input) {
        const net::Address& target = output.endpoint.address;
        const net::Address& own = input.endpoint.address;
        if (output.scheme != input.scheme || output.scheme == Scheme::file ||
            output.scheme == Scheme::kafka || output.endpoint.port != input.endpoint.port) {
            return false;
        }
        if (!output.host.empty() || !input.host.empty()) {
            return equal_ignoring_case(output.host, input.host) ||
                   (equal_ignoring_case(output.host, "localhost") && input.host.empty() &&
                    (own.is_unspecified() || is_loopback(own)));
        }
        return own == target || (own.covers(target) && input.transport == Transport::socket &&
                                 (is_loopback(target) || is_of_host(target)));
    }

private:
    static bool is_loopback(const net::Address& address) {
        return address.is_v4() ? address.v4_value() >> 24 == 127
                               : address == net::Address{.high = 0, .low = 1};
    }

    bool is_of_host(const net::Address& address) {
        return (addresses_ ? *addresses_ : addresses_.emplace(addresses_of_host()))
            .contains(address);
    }

    std::optional<std::set<net::Address>> addresses_;
};

}  // namespace

void check_loops(Config& config) {
    LoopFinder finder;
    for (const Output& output : config.outputs) {
        for (const std::size_t source : output.sources) {
            if (!finder.leads_to(output, config.inputs[source])) {
                continue;
            }
            const std::string cause = fmt::format(
                "output {} leads back to input {}, so that flows would loop and be counted again "
                "each time",
                quote(output.name), quote(config.inputs[source].name));
            // Steps that someone has written by hand may end the round.
            if (output.is_raw() || !output.where.row.empty()) {
                throw ConfigError(output.where, cause);
            }
            config.warnings.push_back(output.where.text() + ": " + cause);
        }
    }
}

}  // namespace weir::config
