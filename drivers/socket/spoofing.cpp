#include "drivers/socket/spoofing.hpp"

#include <fmt/format.h>

#include <cerrno>

#include "core/error.hpp"
#include "core/text.hpp"
#include "net/checksum.hpp"
#include "net/frame_builder.hpp"

namespace weir::drivers::socket {

bool allow_any_source(int socket, const net::Address& peer) {
    return peer.is_v4() ? set_option(socket, IPPROTO_IP, IP_TRANSPARENT, 1)
                        : set_option(socket, IPPROTO_IPV6, IPV6_TRANSPARENT, 1);
}

const config::Output* output_that_cannot_spoof(const config::Config& config) {
    const auto found = std::ranges::find_if(config.outputs, [](const config::Output& output) {
        return output.transport == config::Transport::socket &&
               output.settings.origin == exporting::OriginMode::spoof;
    });
    if (found == config.outputs.end()) {
        return nullptr;
    }
    const Descriptor probe(::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    return allow_any_source(probe.get(), net::Address::v4(0)) || errno != EPERM ? nullptr : &*found;
}

Descriptor open_raw_udp_to(const net::Address& peer) {
    // Unbound, it would get a copy of every UDP datagram that the host receives. Nothing is ever
    // sent to these addresses (RFC 7600, RFC 6666).
    SocketAddress nowhere(net::Endpoint::parse(peer.is_v4() ? "192.0.0.8" : "[100::1]", 1));
    Descriptor descriptor(
        ::socket(peer.is_v4() ? AF_INET : AF_INET6, SOCK_RAW | SOCK_CLOEXEC, IPPROTO_UDP));
    if (!descriptor.is_open() || !allow_any_source(descriptor.get(), peer) ||
        bind(descriptor.get(), nowhere.get(), SocketAddress::size) != 0) {
        throw Failure(fmt::format("raw copies to {} with origin = \"spoof\" need CAP_NET_RAW: {}",
                                  peer.text(), error_text(errno)));
    }
    return descriptor;
}

UdpHeader udp_header(const net::Endpoint& from, const net::Endpoint& to, Bytes payload) {
    const net::FrameBuilder builder({}, from, to);
    std::array<u8, net::FrameBuilder::largest_header> headers{};
    builder.finish(headers.data(), static_cast<u16>(payload.size()), net::partial_sum(payload),
                   from);
    return load_raw<UdpHeader>(&headers[builder.header_size() - net::udp_header_size]);
}

}  // namespace weir::drivers::socket
