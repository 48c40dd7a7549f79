#pragma once

#include <deque>
#include <vector>

#include "drivers/dpdk/tx_queue.hpp"
#include "net/frame_builder.hpp"
#include "runtime/driver.hpp"

namespace weir::drivers::dpdk {

/// One worker's outputs on one port. Messages are built straight in the buffers that the card
/// will send.
class PortTransmitter final : public runtime::Transmitter {
public:
    PortTransmitter(Port& port, u32 worker, CounterGroup& counters);

    /// `account` stands for the output's name, and is the same on every worker.
    std::unique_ptr<exporting::Sink> make_sink(const config::Output& output, u16 account,
                                               CounterRegistry& counters);

    runtime::Load poll() override {
        return queue_.poll() ? runtime::Load::waiting : runtime::Load::idle;
    }
    bool is_congested() override { return queue_.is_congested(); }
    bool holds_from_before(Millis /*time*/) override { return queue_.is_congested(); }
    void stop() override { queue_.stop(); }
    bool has_ended() const override { return queue_.has_ended(); }

private:
    class UdpSink final : public exporting::Sink {
    public:
        UdpSink(PortTransmitter& owner, const config::Output& output, u16 index);

        Traits traits() const override {
            return Traits::of_udp(output_.largest_payload(), output_.endpoint.address);
        }
        exporting::MessageBuffer acquire(u16 size) override;
        bool send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override;
        void drop(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override;
        void recall(const exporting::MessageBuffer& buffer) override {
            rte_pktmbuf_free(static_cast<rte_mbuf*>(buffer.token));
        }

    private:
        PortTransmitter& owner_;
        const config::Output& output_;
        net::FrameBuilder builder_;
        u16 index_;
    };

    Port& port_;
    Accounts deliveries_;
    std::vector<u8> waste_;  // takes the messages for which there is no buffer
    TxQueue queue_;
};

}  // namespace weir::drivers::dpdk
