#include "drivers/dpdk/port_output.hpp"

#include <algorithm>
#include <atomic>
#include <deque>

#include "deliver/rate_limit.hpp"
#include "export/output_counters.hpp"
#include "net/fragmenter.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::dpdk {

class PortOutput::UdpSink final : public exporting::Sink, PortTransmitter::Holder {
public:
    UdpSink(PortOutput& owner, PortTransmitter& transmitter);
    ~UdpSink() override;

    Traits traits() const override { return output_.traits; }

    exporting::MessageBuffer acquire(u16 /*size*/) override {
        rte_mbuf* const frame = transmitter_.take_buffer();
        return {.data = frame == nullptr ? transmitter_.waste() : payload_of(frame),
                .token = frame};
    }

    bool send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally,
              const Contexts& /*contexts*/) override {
        auto* const frame = static_cast<rte_mbuf*>(buffer.token);
        if (frame == nullptr || owner_ == nullptr) [[unlikely]] {
            return false;
        }
        if (may_pass(tally)) [[likely]] {
            net::Payload payload({buffer.data, tally.octets});
            return transmit(frame, payload, tally.octets, tally);
        }
        if (!has_room_for(tally.octets)) {
            return false;
        }
        hold({buffer.data, tally.octets}, tally);
        rte_pktmbuf_free(frame);
        return true;
    }

    bool is_full() const override {
        return owner_ == nullptr ||
               (route_state() == direct_state_ ? transmitter_.queue().is_full()
                                               : !has_room_for(output_.traits.largest_message));
    }

    bool announce(const exporting::Messages& messages) override;

    void send_raw(net::Payload& payload, const exporting::Tally& tally) override {
        if (owner_ != nullptr && pass_copy(payload, tally)) [[likely]] {
            return;
        }
        owner_ != nullptr&& has_room_for(tally.octets) ? hold(payload.octets(), tally)
                                                       : deliveries_.dropped(tally);
    }

    exporting::Congestion congestion() const override { return transmitter_.congestion(); }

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
        bool awaits_route = false;  // and not just its turn under a rate limit
    };

    bool tend(bool is_ending) override;
    bool holds_from_before(Millis time) const override {
        return !held_.empty() && held_.front().since < time && !is_needless();
    }

    RouteState route_state() const { return owner_->route_.state.load(std::memory_order_relaxed); }
    u8* payload_of(rte_mbuf* frame) const {
        return rte_pktmbuf_mtod_offset(frame, u8*, builder_.header_size());
    }
    net::Endpoint source_of(const exporting::Tally& tally) const {
        const net::Endpoint& own = builder_.source();
        if (tally.sender == net::Address{}) {
            return own;
        }
        return {.address = tally.sender,
                .port = tally.sender_port == 0 ? own.port : tally.sender_port};
    }
    /// The frame's own segment has `own_octets` of the payload.
    bool transmit(rte_mbuf* frame, net::Payload& payload, u16 own_octets,
                  const exporting::Tally& tally);
    /// False if there are no buffers. The queue must have room.
    bool transmit_copy(net::Payload& payload, const exporting::Tally& tally);
    bool transmit_fragments(net::Payload& payload, const exporting::Tally& tally);
    bool pass_copy(net::Payload& payload, const exporting::Tally& tally) {
        const TxQueue& queue = transmitter_.queue();
        return (tally.octets <= largest_ ? !queue.is_full() : queue.has_room()) &&
               may_pass(tally) && transmit_copy(payload, tally);
    }
    bool may_pass(const exporting::Tally& tally) {
        return route_state() == direct_state_ &&
               (!is_paced_ || output_.status.rate_limit.take(tally.octets));
    }
    bool has_room_for(u16 octets) const {
        return held_octets_ + octets <= config_.delivery.queue || held_.empty() ||
               output_.can_wait();
    }
    void hold(Bytes message, const exporting::Tally& tally);
    void release(RouteState state);
    bool is_worth_waiting_for(RouteState state) const;
    /// A standby that is down, and has no flows, is not worth waiting for.
    bool is_needless() const {
        return waiting_records_.value() == 0 && !config_.is_raw() && output_.is_passed_over();
    }
    void take_off_oldest();
    void abandon();
    void leave();

    PortOutput* owner_;  // null once it has let go, as a reload then frees the owner first
    PortTransmitter& transmitter_;
    runtime::Output& output_ = owner_->output_;
    const config::Output& config_ = output_.config;
    exporting::DeliveryCounters& deliveries_;
    net::EthernetHeader link_;
    net::FrameBuilder builder_{link_, config_.source, config_.endpoint};
    const u16 largest_ = config_.largest_payload();
    const bool shares_payloads_ = transmitter_.port().plan().shares_payloads;
    u64 offload_flags_ = 0;
    const bool is_paced_ = config_.delivery.rate_limit != 0;
    /// That of the route which `builder_` is for, but only while nothing is held.
    RouteState direct_state_ = RouteState::unknown();

    std::deque<Message> held_;
    u64 held_octets_ = 0;
    u64 credit_ = 0;  // octets that have joined since the way is clear, and need not be paced
    deliver::RateLimit catching_up_;
    bool is_full_ = false;
    CounterGroup& gauges_ = output_.add_counters();
    Counter& waiting_records_ = exporting::waiting_in(gauges_);
    exporting::QueueFill fill_{gauges_};
    Counter& held_records_ = gauges_.gauge(
        "held_records",
        "Flow records that wait for the port's link, or for the MAC address of the next hop");
};

PortOutput::UdpSink::UdpSink(PortOutput& owner, PortTransmitter& transmitter)
    : owner_(&owner),
      transmitter_(transmitter),
      deliveries_(transmitter.open_account(owner.account_, config_.name)),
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
    if (owner_ != nullptr) {
        leave();
    }
}

bool PortOutput::UdpSink::let_go() {
    if (owner_ != nullptr && !tend(true)) {
        leave();
    }
    return owner_ == nullptr;
}

void PortOutput::UdpSink::leave() {
    transmitter_.dismiss(*this);
    abandon();
    output_.set_full(is_full_, false);
    owner_ = nullptr;
}

[[gnu::always_inline]] inline bool PortOutput::UdpSink::transmit(rte_mbuf* frame,
                                                                 net::Payload& payload,
                                                                 u16 own_octets,
                                                                 const exporting::Tally& tally) {
    u8* const start = rte_pktmbuf_mtod(frame, u8*);
    if (offload_flags_ == 0) {
        const u64 sum = payload.sum();
        builder_.finish(start, tally.octets, sum, source_of(tally));
    } else {
        builder_.finish_for_card(start, tally.octets, source_of(tally));
        frame->ol_flags = offload_flags_;
        frame->tx_offload =
            rte_mbuf_tx_offload(builder_.link_header_size(), builder_.ip_header_size(),
                                net::udp_header_size, 0, 0, 0, 0);
    }
    frame->pkt_len = builder_.header_size() + tally.octets;
    frame->data_len = builder_.header_size() + own_octets;
    return transmitter_.queue().push(frame, tally, owner_->account_);
}

inline bool PortOutput::UdpSink::transmit_copy(net::Payload& payload,
                                               const exporting::Tally& tally) {
    if (tally.octets > largest_) [[unlikely]] {
        return transmit_fragments(payload, tally);
    }
    rte_mbuf* const frame = transmitter_.take_buffer();
    if (frame == nullptr) [[unlikely]] {
        return false;
    }
    // A short payload is quicker to copy than to chain.
    constexpr u16 least_shared = 256;
    const bool is_chained = shares_payloads_ && payload.is_shared() &&
                            tally.octets >= least_shared && transmitter_.chain(frame, payload);
    if (!is_chained) {
        std::copy_n(payload.octets().data(), payload.octets().size(), payload_of(frame));
    }
    return transmit(frame, payload, is_chained ? 0 : tally.octets, tally);
}

bool PortOutput::UdpSink::transmit_fragments(net::Payload& payload, const exporting::Tally& tally) {
    // Outputs and workers may share both addresses, and so must not share an id.
    static std::atomic<u32> next_id = static_cast<u32>(steady_nanoseconds());
    constexpr std::size_t most_fragments = 512;
    static_assert(most_fragments * (config::Output::least_mtu / 2) > 0xFFFF);

    const net::Fragmenter fragments(builder_, source_of(tally), payload, config_.mtu,
                                    next_id.fetch_add(1, std::memory_order_relaxed));
    const auto count = static_cast<unsigned>(fragments.count());
    std::array<rte_mbuf*, most_fragments> frames;
    if (rte_pktmbuf_alloc_bulk(transmitter_.port().tx_pool(), frames.data(), count) != 0) {
        return false;
    }
    for (unsigned index = 0; index < count; ++index) {
        rte_mbuf* const frame = frames[index];
        frame->pkt_len = frame->data_len = fragments.write(index, rte_pktmbuf_mtod(frame, u8*));
        transmitter_.queue().push(frame, tally,
                                  index + 1 == count ? owner_->account_ : Departure::no_account);
    }
    return true;
}

/// All of it is taken, as the flows behind it are lost with any part.
bool PortOutput::UdpSink::announce(const exporting::Messages& messages) {
    messages.for_each([this](Bytes message, const exporting::Tally& tally) {
        if (net::Payload payload(message); !pass_copy(payload, tally)) {
            hold(message, tally);
        }
    });
    return true;
}

/// The message is copied, so that the port's buffers stay free for its other outputs.
void PortOutput::UdpSink::hold(Bytes message, const exporting::Tally& tally) {
    if (held_.empty()) {
        direct_state_ = RouteState::unknown();
        transmitter_.enlist(*this);
    }
    const bool awaits_route = !route_state().is_up();
    held_.push_back({.octets = {message.begin(), message.end()},
                     .tally = tally,
                     .since = steady_millis(),
                     .awaits_route = awaits_route});
    held_octets_ += tally.octets;
    waiting_records_ += tally.records;
    held_records_ += awaits_route ? tally.records : 0;
    credit_ += tally.octets;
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
    fill_.set(held_octets_, config_.delivery.queue);
    return is_opening || !held_.empty();
}

void PortOutput::UdpSink::release(RouteState state) {
    if (link_.to != state.mac()) {
        link_.to = state.mac();
        builder_ = {link_, config_.source, config_.endpoint};
    }
    for (; !held_.empty() && transmitter_.queue().has_room(); take_off_oldest()) {
        const auto& [octets, tally, since, awaits_route] = held_.front();
        if (!output_.status.rate_limit.is_open() ||
            (credit_ < tally.octets && !catching_up_.take(tally.octets))) {
            break;
        }
        if (net::Payload payload(octets); !transmit_copy(payload, tally)) {
            break;
        }
        output_.status.rate_limit.book(tally.octets);
        credit_ -= credit_ < tally.octets ? 0 : tally.octets;
    }
    if (held_.empty()) {
        direct_state_ = state;
        credit_ = 0;
    }
}

/// A replay waits for as long as it takes, unless it is told to stop.
bool PortOutput::UdpSink::is_worth_waiting_for(RouteState state) const {
    return state == RouteState::opening() || (state.is_up() && !transmitter_.queue().is_stuck()) ||
           (output_.shared.waits_without_end() && !is_needless());
}

void PortOutput::UdpSink::take_off_oldest() {
    const Message& oldest = held_.front();
    held_octets_ -= oldest.tally.octets;
    waiting_records_.set(waiting_records_.value() - oldest.tally.records);
    held_records_.set(held_records_.value() - (oldest.awaits_route ? oldest.tally.records : 0));
    held_.pop_front();
}

void PortOutput::UdpSink::abandon() {
    const std::scoped_lock lock(owner_->mutex_);
    for (; !held_.empty(); take_off_oldest()) {
        owner_->abandoned_.push_back(held_.front().tally);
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
