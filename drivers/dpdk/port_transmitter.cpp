#include "drivers/dpdk/port_transmitter.hpp"

namespace weir::drivers::dpdk {

PortTransmitter::PortTransmitter(Port& port, u32 worker, CounterGroup& counters)
    : port_(port), waste_(port.settings().mtu), queue_(port, worker, deliveries_, counters) {}

std::unique_ptr<exporting::Sink> PortTransmitter::make_sink(const config::Output& output,
                                                            u16 account,
                                                            CounterRegistry& counters) {
    deliveries_.resize(std::max<std::size_t>(deliveries_.size(), account + 1));
    if (!deliveries_[account]) {
        deliveries_[account] = std::make_unique<exporting::DeliveryCounters>(
            exporting::DeliveryCounters{counters.group({"outputs", output.name})});
    }
    return std::make_unique<UdpSink>(*this, output, account);
}

PortTransmitter::UdpSink::UdpSink(PortTransmitter& owner, const config::Output& output, u16 index)
    : owner_(owner),
      output_(output),
      builder_(owner.port_.mac(), output.next_hop, output.source, output.endpoint),
      index_(index) {}

exporting::MessageBuffer PortTransmitter::UdpSink::acquire(u16 /*size*/) {
    rte_mbuf* const frame = rte_pktmbuf_alloc(owner_.port_.tx_pool());
    u8* const data = frame == nullptr ? owner_.waste_.data()
                                      : rte_pktmbuf_mtod_offset(frame, u8*, builder_.header_size());
    return {.data = data, .token = frame};
}

bool PortTransmitter::UdpSink::send(const exporting::MessageBuffer& buffer,
                                    const exporting::Tally& tally) {
    auto* const frame = static_cast<rte_mbuf*>(buffer.token);
    if (frame == nullptr) [[unlikely]] {
        return false;
    }
    u8* const start = rte_pktmbuf_mtod(frame, u8*);
    if (tally.sender == net::Address{}) [[likely]] {
        builder_.finish(start, tally.octets);
    } else {
        const net::Endpoint spoofed{.address = tally.sender, .port = output_.source.port};
        net::FrameBuilder(owner_.port_.mac(), output_.next_hop, spoofed, output_.endpoint)
            .finish(start, tally.octets);
    }
    frame->pkt_len = frame->data_len = builder_.header_size() + tally.octets;
    return owner_.queue_.push(frame, tally, index_);
}

void PortTransmitter::UdpSink::drop(const exporting::MessageBuffer& buffer,
                                    const exporting::Tally& tally) {
    rte_pktmbuf_free(static_cast<rte_mbuf*>(buffer.token));
    owner_.deliveries_[index_]->dropped(tally);
}

}  // namespace weir::drivers::dpdk
