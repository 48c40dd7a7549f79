#include "drivers/socket/socket_driver.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "core/log.hpp"
#include "drivers/socket/connection_listener.hpp"
#include "drivers/socket/resolver.hpp"
#include "drivers/socket/socket_transport.hpp"
#include "drivers/socket/udp_listener.hpp"
#include "drivers/socket/udp_writer.hpp"
#include "runtime/output/reliable_writer.hpp"

namespace weir::drivers::socket {
namespace {

std::unique_ptr<runtime::Writer> make_writer(runtime::Output& output,
                                             const runtime::Writer::Parts& parts) {
    if (output.config.scheme == config::Scheme::udp) {
        return make_udp_writer(output, parts);
    }
    return runtime::make_reliable_writer(
        output, parts,
        make_transport(output.config, output.shared.queued.pool(), output.add_counters()));
}

/// RFC 7011 section 10.3.3. A record or template that fits only the default MTU still leaves, and
/// the kernel fragments it.
void fit_to_route(runtime::Output& owner) {
    const config::Output& output = owner.config;
    if (output.scheme != config::Scheme::udp || output.has_own_mtu || !output.host.empty()) {
        return;
    }
    const u16 mtu = std::max(route_mtu(output.endpoint), config::Output::least_mtu);
    if (mtu < output.mtu) {
        owner.traits.usual_message =
            static_cast<u16>(mtu - net::udp_overhead(output.endpoint.address));
        log::info(fmt::format("output {} limits its datagrams to the MTU of its route, {}",
                              output.name, mtu));
    }
}

/// TCP and TLS share a name, so that an input can go from one to the other.
std::string socket_name(const config::Input& input) {
    constexpr std::array kinds{"udp", "tcp", "sctp", "tcp", "dtls"};
    return fmt::format("{} {}{}", kinds.at(static_cast<u8>(input.scheme)), input.host,
                       input.endpoint.text());
}

class SocketDriver final : public runtime::Driver {
public:
    SocketDriver(runtime::ProcessContext& shared, ListeningSockets& sockets)
        : shared_(shared), sockets_(sockets) {}

    std::unique_ptr<runtime::InputChannel> listen(runtime::Input& input) override {
        if (input.config.transport != config::Transport::socket) {
            return nullptr;
        }
        SharedSocket socket = bind_input(input.config, sockets_);
        if (input.config.scheme == config::Scheme::udp) {
            return std::make_unique<UdpListener>(input, socket_name(input.config),
                                                 std::move(socket), shared_.doorbells);
        }
        return std::make_unique<ConnectionListener>(input, std::move(socket), shared_.doorbells);
    }

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        if (output.config.transport != config::Transport::socket) {
            return nullptr;
        }
        fit_to_route(output);
        return output.shared.queued.open(output, std::bind_front(make_writer, std::ref(output)));
    }

private:
    runtime::ProcessContext& shared_;
    ListeningSockets& sockets_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared,
                                             ListeningSockets& sockets) {
    return std::make_unique<SocketDriver>(shared, sockets);
}

SharedSocket bind_input(const config::Input& input, ListeningSockets& sockets) {
    return sockets.get(socket_name(input), [&] {
        if (input.scheme != config::Scheme::udp) {
            return ConnectionListener::bind_first(input);
        }
        Descriptor socket = bind_udp(local_endpoint(input));
        enlarge_receive_buffer(socket.get());
        return socket;
    });
}

void check_certificates(const config::Config& config) {
    const auto check = [](const config::Link& link) {
        if (link.is_tls()) {
            const TlsContext context(link, true);
        }
    };
    std::ranges::for_each(config.inputs, check);
    std::ranges::for_each(config.outputs, check);
}

}  // namespace weir::drivers::socket
