#include "drivers/dpdk/replay_wire.hpp"

#include <fmt/format.h>
#include <rte_ethdev.h>

#include <algorithm>

#include "collect/session_key.hpp"
#include "drivers/dpdk/ethdev.hpp"
#include "drivers/dpdk/resources.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "net/frame.hpp"
#include "net/host_message.hpp"

namespace weir::drivers::dpdk {
namespace {

/// The port that has the address, or else the first.
std::size_t port_for(const config::Config& config, const net::Address& destination) {
    const auto found = std::ranges::find_if(config.ports, [&](const config::Port& port) {
        return std::ranges::count(port.addresses, destination, &net::Prefix::address) != 0;
    });
    return found == config.ports.end() ? 0 : static_cast<std::size_t>(found - config.ports.begin());
}

}  // namespace

struct alignas(cache_line) ReplayWire::Queue {
    ReplayWire& wire;
    Pool pool = make_pool(slack_per_lcore(config::Port::largest_burst), RTE_PKTMBUF_HEADROOM,
                          SOCKET_ID_ANY);
    std::vector<Bytes> frames;
    std::size_t next = 0;
    std::atomic<u64> passes = 0;
    std::atomic<bool> was_polled = false;

    static u16 on_receive(u16 /*port*/, u16 worker, rte_mbuf** burst, u16 /*received*/, u16 room,
                          void* self) {
        auto& queue = *static_cast<Queue*>(self);
        if (queue.wire.options_.on_poll) {
            queue.wire.options_.on_poll(worker);
        }
        queue.was_polled.store(true, std::memory_order_release);
        return queue.fill(burst, room);
    }

    static u16 on_transmit(u16 /*port*/, u16 /*queue*/, rte_mbuf** burst, u16 count, void* self) {
        ReplayWire& wire = static_cast<Queue*>(self)->wire;
        const std::scoped_lock lock(wire.transmit_mutex_);
        for (const rte_mbuf* frame : std::span(burst, count)) {
            std::vector<u8> octets;
            for (const rte_mbuf* segment = frame; segment != nullptr; segment = segment->next) {
                append_bytes(octets, octets_of(*segment));
            }
            if (net::classify_for_host(octets) == net::HostTraffic::none) {
                wire.options_.on_transmit(octets);
            }
        }
        return count;
    }

    u16 fill(rte_mbuf** burst, u16 room) {
        // A pass is over when the worker comes back for more, having processed its last burst.
        if (next == frames.size()) {
            next = 0;
            passes.store(passes.load(std::memory_order_relaxed) + 1, std::memory_order_release);
        }
        const u64 limit = wire.options_.passes;
        const auto count = static_cast<u16>(std::min<std::size_t>(room, frames.size() - next));
        if (count == 0 || (limit != 0 && passes.load(std::memory_order_relaxed) >= limit) ||
            !wire.flowing_.load(std::memory_order_relaxed) ||
            rte_pktmbuf_alloc_bulk(pool.get(), burst, count) != 0) {
            return 0;
        }
        for (rte_mbuf* buffer : std::span(burst, count)) {
            const Bytes frame = frames[next++];
            buffer->buf_addr = const_cast<u8*>(frame.data());
            buffer->data_off = 0;
            buffer->pkt_len = buffer->data_len = static_cast<u16>(frame.size());
        }
        return count;
    }
};

void ReplayWire::substitute_devices(config::Config& config) {
    for (std::size_t index = 0; index < config.ports.size(); ++index) {
        config::Port& port = config.ports[index];
        port.devices = {{.devargs = fmt::format("net_null{},no-rx=1", index)}};
        port.bond.reset();
        port.lcores.clear();
        port.rx_queues = port.tx_queues = 0;
        port.isolate = false;
        for (net::OwnAddress& own : port.addresses) {
            own.vlan = 0;  // so that the capture need not be tagged
        }
    }
    for (config::Output& output : config.outputs) {
        output.next_hop_mac = output.next_hop_mac.value_or(net::Mac{{2, 0, 0, 0, 0, 1}});
    }
}

ReplayWire::ReplayWire(const config::Config& config, u32 workers, const FrameStore& store,
                       Options options)
    : options_(std::move(options)) {
    for (const config::Port& port : config.ports) {
        const u16 id = find_ethdev(port.devices.front(), port.name);
        for (u16 worker = 0; worker < static_cast<u16>(workers); ++worker) {
            Queue* const queue = queues_.emplace_back(new Queue{.wire = *this}).get();
            if (rte_eth_add_rx_callback(id, worker, Queue::on_receive, queue) == nullptr ||
                (options_.on_transmit &&
                 rte_eth_add_tx_callback(id, worker, Queue::on_transmit, queue) == nullptr)) {
                throw Failure(
                    "this build of DPDK has no RX and TX callbacks, which a benchmark needs");
            }
        }
    }
    for (const Bytes frame : store.frames()) {
        net::UdpDatagram udp;
        net::parse_udp(net::Link::ethernet, frame, udp);
        const std::size_t port = port_for(config, udp.destination.address);
        queues_[(port * workers) + collect::owner_of(udp.source.address, workers)]
            ->frames.push_back(frame);
    }
}

ReplayWire::~ReplayWire() = default;

bool ReplayWire::is_polled() const {
    return std::ranges::all_of(queues_, [](const auto& queue) {
        return queue->was_polled.load(std::memory_order_acquire);
    });
}

u64 ReplayWire::passes() const {
    u64 fewest = ~u64{0};
    for (const auto& queue : queues_) {
        fewest = std::min(fewest, queue->passes.load(std::memory_order_acquire));
    }
    return fewest;
}

}  // namespace weir::drivers::dpdk
