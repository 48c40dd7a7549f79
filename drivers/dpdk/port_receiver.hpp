#pragma once

#include <vector>

#include "drivers/dpdk/port_host.hpp"
#include "drivers/dpdk/rx_queue.hpp"
#include "drivers/frame_reader.hpp"
#include "runtime/driver.hpp"
#include "runtime/worker/worker.hpp"

namespace weir::drivers::dpdk {

/// Takes one worker's frames of one port to the collectors of the port's inputs, without a copy.
class PortReceiver final : public runtime::Receiver {
public:
    PortReceiver(Port& port, PortHost& host, u32 worker, CounterGroup& counters);

    ~PortReceiver() override { frames_.expire(never); }

    runtime::Load poll(runtime::Worker& worker) override;
    void follow(const runtime::CompiledConfig& compiled) override;
    bool can_wait() const override { return false; }
    void stop() override { queue_.stop(); }
    bool has_ended() const override { return queue_.has_ended(); }

    /// Once it has ended, keeps the port a host for as long as outputs need one.
    void skim();

private:
    struct Listener {
        net::Endpoint endpoint;
        u16 vlan;   // 0 for any
        u32 input;  // its slot
    };

    void accept(const rte_mbuf& frame, runtime::Worker& worker);
    bool checksums_hold(const rte_mbuf& frame, const net::UdpDatagram& udp, bool is_in_frame) const;
    bool is_for_an_input(const rte_mbuf& frame, const net::UdpDatagram& fragment) const;
    bool wants_fragment(const rte_mbuf& frame, const net::UdpDatagram& fragment);
    const Listener* find_listener(const rte_mbuf& frame, const net::Endpoint& destination) const;

    const config::Port& settings_;
    RxQueue queue_;
    PortHost& host_;
    u32 worker_;
    std::vector<Listener> listeners_;
    std::vector<collect::SessionKey> keys_;  // memory to work in
    u16 burst_size_;
    bool is_virtual_;
    bool card_verifies_;
    FrameReader frames_;
    Counter& no_listener_;
    Counter& after_stop_;
    Counter& bad_checksum_;
};

}  // namespace weir::drivers::dpdk
