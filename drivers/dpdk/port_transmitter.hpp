#pragma once

#include <array>
#include <vector>

#include "drivers/dpdk/port_host.hpp"
#include "drivers/dpdk/port_receiver.hpp"
#include "drivers/dpdk/shared_payload.hpp"
#include "drivers/dpdk/tx_queue.hpp"
#include "runtime/driver.hpp"

namespace weir::drivers::dpdk {

/// What one worker's outputs on one port share.
class PortTransmitter final : public runtime::Transmitter {
public:
    /// A sink whose messages cannot go straight to the queue.
    class Holder {
    public:
        /// Passes on what it can. Returns false once it need not be called again.
        virtual bool tend(bool is_ending) = 0;
        virtual bool holds_from_before(Millis time) const = 0;

    protected:
        Holder() = default;
        Holder(const Holder&) = default;
        Holder& operator=(const Holder&) = default;
        ~Holder() = default;
    };

    PortTransmitter(Port& port, PortHost& host, PortReceiver& receiver, u32 worker,
                    CounterRegistry& counters);
    ~PortTransmitter() override { rte_pktmbuf_free_bulk(spares_.data(), spare_count_); }

    runtime::Load poll() override;
    exporting::Congestion congestion() const override {
        return queue_.is_congested() ? exporting::Congestion::brief : exporting::Congestion::none;
    }
    bool holds_from_before(Millis time) override;
    void stop() override { is_ending_ = true; }
    bool has_ended() const override { return queue_.has_ended(); }

    // For sinks.

    Port& port() { return port_; }
    TxQueue& queue() { return queue_; }
    /// A buffer of the port's TX pool, or null. They are fetched several at a time, so that the
    /// cache misses on their headers overlap.
    rte_mbuf* take_buffer() {
        return spare_count_ != 0 || fetch_spares() ? spares_[--spare_count_] : nullptr;
    }
    /// Makes the payload the second segment of a frame. False if there is no buffer for it.
    bool chain(rte_mbuf* frame, net::Payload& payload) {
        if (payload.keeper != this || !shared_.has_reference()) {
            rte_mbuf* const buffer = take_buffer();
            if (buffer == nullptr) [[unlikely]] {
                return false;
            }
            shared_.fill(buffer, payload.octets());
            payload.keeper = this;
        }
        shared_.chain_to(frame);
        return true;
    }
    /// Takes the messages for which there is no buffer.
    u8* waste() { return waste_.data(); }

    /// `account` stands for the output's name, and is the same on every worker.
    exporting::DeliveryCounters& open_account(u16 account, const std::string& output);

    void enlist(Holder& holder);
    void dismiss(Holder& holder) { std::erase(holders_, &holder); }

private:
    bool fetch_spares();
    void send_host_frames();

    Port& port_;
    PortReceiver& receiver_;
    PortHost::Frames* host_frames_;  // on one worker only
    CounterRegistry& counters_;
    Accounts accounts_;
    std::vector<Holder*> holders_;
    std::vector<u8> waste_;
    bool is_ending_ = false;
    u32 spare_count_ = 0;
    std::array<rte_mbuf*, spare_tx_buffers> spares_{};
    SharedPayload shared_;
    TxQueue queue_;
};

}  // namespace weir::drivers::dpdk
