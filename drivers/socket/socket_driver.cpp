#include "drivers/socket/socket_driver.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <deque>
#include <vector>

#include "core/log.hpp"
#include "drivers/socket/connection_listener.hpp"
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
        log::info(fmt::format("output {} keeps to the MTU of its route, {}", output.name, mtu));
    }
}

class SocketDriver final : public runtime::Driver {
public:
    explicit SocketDriver(runtime::ProcessContext& shared) {
        const config::Config& config = shared.config;
        for (u32 index = 0; index < config.inputs.size(); ++index) {
            const config::Input& input = config.inputs[index];
            if (input.transport != config::Transport::socket) {
                continue;
            }
            CounterGroup& counters = shared.counters.group({"inputs", input.name});
            queues_.push_back(
                input.scheme == config::Scheme::udp
                    ? &udp_listeners_.emplace_back(input, index, shared.doorbells, counters).queue()
                    : &connection_listeners_.emplace_back(input, index, shared.doorbells, counters)
                           .queue());
        }
    }

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        if (output.config.transport != config::Transport::socket) {
            return nullptr;
        }
        fit_to_route(output);
        return output.shared.queued.open(output, std::bind_front(make_writer, std::ref(output)));
    }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        for (runtime::InputQueue* queue : queues_) {
            wiring.receivers.push_back(queue->receiver(worker));
        }
    }

    void sample() override { std::ranges::for_each(udp_listeners_, &UdpListener::sample_drops); }

private:
    std::deque<UdpListener> udp_listeners_;
    std::deque<ConnectionListener> connection_listeners_;
    std::vector<runtime::InputQueue*> queues_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared) {
    return std::make_unique<SocketDriver>(shared);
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
