#include "drivers/dpdk/port_output.hpp"

#include <algorithm>
#include <deque>

#include "deliver/rate_limit.hpp"
#include "net/frame_builder.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::dpdk {

class PortOutput::UdpSink final : public exporting::Sink, PortTransmitter::Holder {
public:
    UdpSink(PortOutput& outlet, PortTransmitter& transmitter);
    ~UdpSink() override;

    Traits traits() const override { return output_.traits; }

    exporting::MessageBuffer acquire(u16 /*size*/) override {
        rte_mbuf* const frame = rte_pktmbuf_alloc(transmitter_.port().tx_pool());
        return {.data = frame == nullptr ? transmitter_.waste() : payload_of(frame),
                .token = frame};
    }

    bool send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override {
        auto* const frame = static_cast<rte_mbuf*>(buffer.token);
        if (frame == nullptr || outlet_ == nullptr) [[unlikely]] {
            return false;
        }
        if (route_state() != direct_state_) [[unlikely]] {
            return hold(frame, tally);
        }
        return transmit(frame, tally);
    }

    void drop(const exporting::MessageBuffer& buffer, const exporting::Tally& tally) override {
        recall(buffer);
        deliveries_.dropped(tally);
    }

    void recall(const exporting::MessageBuffer& buffer) override {
        rte_pktmbuf_free(static_cast<rte_mbuf*>(buffer.token));
    }

    bool let_go() override;

private:
    struct Message {
        std::vector<u8> octets;
        exporting::Tally tally;
        Millis since = 0;
    };

    bool tend(bool is_ending) override;
    bool holds_from_before(Millis time) const override {
        return !held_.empty() && held_.front().since < time && !is_needless();
    }

    RouteState route_state() const { return outlet_->route_.state.load(std::memory_order_relaxed); }
    u8* payload_of(rte_mbuf* frame) const {
        return rte_pktmbuf_mtod_offset(frame, u8*, builder_.header_size());
    }
    bool transmit(rte_mbuf* frame, const exporting::Tally& tally);
    bool hold(rte_mbuf* frame, const exporting::Tally& tally);
    void release(RouteState state);
    bool is_worth_waiting_for(RouteState state) const;
    /// A standby that is down, and has no flows, is not worth waiting for.
    bool is_needless() const { return held_records_.value() == 0 && output_.is_passed_over(); }
    void take_off_oldest();
    void abandon();
    void leave();

    PortOutput* outlet_;  // null once it has let go, as a reload then frees the outlet first
    PortTransmitter& transmitter_;
    runtime::Output& output_ = outlet_->output_;
    const config::Output& config_ = output_.config;
    exporting::DeliveryCounters& deliveries_;
    net::EthernetHeader link_;
    net::FrameBuilder builder_{link_, config_.source, config_.endpoint};
    u64 offload_flags_ = 0;
    /// That of the route which `builder_` is for, but only while nothing is held.
    RouteState direct_state_ = RouteState::unknown();

    std::deque<Message> held_;
    u64 held_octets_ = 0;
    u64 credit_ = 0;  // octets that have joined since the way is clear, and need not be paced
    deliver::RateLimit catching_up_;
    bool is_full_ = false;
    Counter& held_records_ = output_.add_counters().gauge(
        "held_records", "Flow records that wait for a port's link or next hop");
};

PortOutput::UdpSink::UdpSink(PortOutput& outlet, PortTransmitter& transmitter)
    : outlet_(&outlet),
      transmitter_(transmitter),
      deliveries_(transmitter.open_account(outlet.account_, config_.name)),
      link_{.from = transmitter.port().mac(), .vlan = config_.next_hop.vlan} {
    if (transmitter.port().plan().fills_checksums()) {
        offload_flags_ =
            RTE_MBUF_F_TX_UDP_CKSUM |
            (config_.endpoint.address.is_v4() ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
    }
    // All that was held, sent at the speed of the link, would overflow the collector's socket.
    constexpr u64 octets_per_second = 10'000'000;
    catching_up_.set(octets_per_second);
    if (tend(false)) {
        transmitter.enlist(*this);
    }
}

PortOutput::UdpSink::~UdpSink() {
    if (outlet_ != nullptr) {
        leave();
    }
}

bool PortOutput::UdpSink::let_go() {
    if (outlet_ != nullptr && !tend(true)) {
        leave();
    }
    return outlet_ == nullptr;
}

void PortOutput::UdpSink::leave() {
    transmitter_.dismiss(*this);
    abandon();
    output_.set_full(is_full_, false);
    outlet_ = nullptr;
}

inline bool PortOutput::UdpSink::transmit(rte_mbuf* frame, const exporting::Tally& tally) {
    const auto finish = [&](const net::FrameBuilder& builder) {
        u8* const start = rte_pktmbuf_mtod(frame, u8*);
        if (offload_flags_ == 0) {
            builder.finish(start, tally.octets);
            return;
        }
        builder.finish_for_card(start, tally.octets);
        frame->ol_flags = offload_flags_;
        frame->tx_offload = rte_mbuf_tx_offload(
            builder.link_header_size(), builder.ip_header_size(), net::udp_header_size, 0, 0, 0, 0);
    };
    if (tally.sender == net::Address{}) [[likely]] {
        finish(builder_);
    } else {
        finish({link_, {.address = tally.sender, .port = config_.source.port}, config_.endpoint});
    }
    frame->pkt_len = frame->data_len = builder_.header_size() + tally.octets;
    return transmitter_.queue().push(frame, tally, outlet_->account_);
}

/// The message is copied, so that the port's buffers stay free for its other outputs.
bool PortOutput::UdpSink::hold(rte_mbuf* frame, const exporting::Tally& tally) {
    if (held_octets_ + tally.octets > config_.delivery.queue && !output_.can_wait()) {
        return false;
    }
    if (held_.empty()) {
        direct_state_ = RouteState::unknown();
        transmitter_.enlist(*this);
    }
    const u8* const payload = payload_of(frame);
    held_.push_back(
        {.octets = {payload, payload + tally.octets}, .tally = tally, .since = steady_millis()});
    rte_pktmbuf_free(frame);
    held_octets_ += tally.octets;
    held_records_ += tally.records;
    credit_ += tally.octets;
    return true;
}

bool PortOutput::UdpSink::tend(bool is_ending) {
    const RouteState state = route_state();
    if (state.is_up()) {
        release(state);
    } else {
        credit_ = 0;
    }
    if (is_ending && !held_.empty() && !is_worth_waiting_for(state)) {
        abandon();
    }
    // Files also wait for the first answer, so that groups place their records as usual.
    const bool is_opening = state == RouteState::opening() && !is_ending;
    output_.set_full(is_full_, is_opening || (held_octets_ > config_.delivery.queue / 2 &&
                                              !output_.is_passed_over()));
    return is_opening || !held_.empty();
}

void PortOutput::UdpSink::release(RouteState state) {
    if (link_.to != state.mac()) {
        link_.to = state.mac();
        builder_ = {link_, config_.source, config_.endpoint};
    }
    for (; !held_.empty() && transmitter_.queue().has_room(); take_off_oldest()) {
        const auto& [octets, tally, since] = held_.front();
        if (credit_ < tally.octets &&
            !(catching_up_.take(tally.octets) && output_.status.rate_limit.take(tally.octets))) {
            break;
        }
        rte_mbuf* const frame = rte_pktmbuf_alloc(transmitter_.port().tx_pool());
        if (frame == nullptr) {
            break;
        }
        credit_ -= credit_ < tally.octets ? 0 : tally.octets;
        std::ranges::copy(octets, payload_of(frame));
        transmit(frame, tally);
    }
    if (held_.empty()) {
        direct_state_ = state;
        credit_ = 0;
    }
}

/// A replay waits for as long as it takes, unless it is told to stop.
bool PortOutput::UdpSink::is_worth_waiting_for(RouteState state) const {
    const runtime::ProcessContext& shared = output_.shared;
    return state == RouteState::opening() || (state.is_up() && !transmitter_.queue().is_stuck()) ||
           (shared.is_replay && !shared.is_stopping && !is_needless());
}

void PortOutput::UdpSink::take_off_oldest() {
    held_octets_ -= held_.front().tally.octets;
    held_records_.set(held_records_.value() - held_.front().tally.records);
    held_.pop_front();
}

void PortOutput::UdpSink::abandon() {
    const std::scoped_lock lock(outlet_->mutex_);
    for (; !held_.empty(); take_off_oldest()) {
        outlet_->abandoned_.push_back(held_.front().tally);
    }
}

PortOutput::PortOutput(runtime::Output& output, u16 account, PortHost& host,
                       std::span<PortTransmitter* const> transmitters)
    : output_(output),
      account_(account),
      host_(host),
      transmitters_(transmitters),
      route_{.next_hop = output.config.next_hop,
             .static_mac = output.config.next_hop_mac,
             .is_up = output.status.is_up} {
    host.add(route_);
}

std::unique_ptr<exporting::Sink> PortOutput::connect(u32 worker) {
    return std::make_unique<UdpSink>(*this, *transmitters_[worker]);
}

bool PortOutput::close() {
    const std::scoped_lock lock(mutex_);
    exporting::DeliveryCounters counters{output_.add_counters()};
    for (const exporting::Tally& tally : std::exchange(abandoned_, {})) {
        counters.dropped(tally);
    }
    return true;
}

}  // namespace weir::drivers::dpdk
