#include "drivers/dpdk/port_transmitter.hpp"

#include <algorithm>

#include "net/frame_builder.hpp"

namespace weir::drivers::dpdk {

PortTransmitter::PortTransmitter(Port& port, PortHost& host, PortReceiver& receiver, u32 worker,
                                 CounterRegistry& counters)
    : port_(port),
      receiver_(receiver),
      host_frames_(worker == 0 ? &host.outbox() : nullptr),
      counters_(counters),
      waste_(port.settings().mtu),
      queue_(port, worker, accounts_, host.tx_frames(worker),
             counters.group({"ports", port.settings().name})) {}

exporting::DeliveryCounters& PortTransmitter::open_account(u16 account, const std::string& output) {
    accounts_.resize(std::max<std::size_t>(accounts_.size(), account + 1));
    if (!accounts_[account]) {
        accounts_[account] = std::make_unique<exporting::DeliveryCounters>(
            exporting::DeliveryCounters{counters_.group({"outputs", output})});
    }
    return *accounts_[account];
}

bool PortTransmitter::fetch_spares() {
    const auto fetch = [this](u32 count) {
        return rte_pktmbuf_alloc_bulk(port_.tx_pool(), spares_.data(), count) == 0 ? count : 0;
    };
    spare_count_ = fetch(spare_tx_buffers);
    spare_count_ = spare_count_ != 0 ? spare_count_ : fetch(1);
    return spare_count_ != 0;
}

void PortTransmitter::enlist(Holder& holder) {
    if (std::ranges::count(holders_, &holder) == 0) {
        holders_.push_back(&holder);
    }
}

runtime::Load PortTransmitter::poll() {
    receiver_.skim();
    if (host_frames_ != nullptr && !host_frames_->is_empty()) [[unlikely]] {
        send_host_frames();
    }
    if (!holders_.empty()) [[unlikely]] {
        std::erase_if(holders_, [this](Holder* holder) { return !holder->tend(is_ending_); });
    }
    if (is_ending_ && holders_.empty()) [[unlikely]] {
        queue_.stop();
    }
    return queue_.poll() ? runtime::Load::waiting : runtime::Load::idle;
}

/// Those that are left over from before a link went down are of no use when it is back.
void PortTransmitter::send_host_frames() {
    const std::size_t largest = net::FrameBuilder::largest_link_header + port_.settings().mtu;
    for (u16 left = port_.settings().burst; left > 0 && !host_frames_->is_empty(); --left) {
        const Bytes frame = *host_frames_->front();
        if (port_.link_is_up && frame.size() <= largest && !queue_.send_copy(frame)) {
            return;
        }
        host_frames_->release();
    }
}

bool PortTransmitter::holds_from_before(Millis time) {
    return queue_.is_congested() || (queue_.is_blocked() && !port_.is_forwarded) ||
           std::ranges::any_of(
               holders_, [time](const Holder* holder) { return holder->holds_from_before(time); });
}

}  // namespace weir::drivers::dpdk
