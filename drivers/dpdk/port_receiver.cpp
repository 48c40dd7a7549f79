#include "drivers/dpdk/port_receiver.hpp"

#include <rte_prefetch.h>

#include <algorithm>

#include "core/prefetch.hpp"
#include "net/frame_builder.hpp"

namespace weir::drivers::dpdk {
namespace {

/// How many frames ahead of the one being parsed are asked from memory.
constexpr u16 lookahead = 2;

/// Of a frame that is known to hold an IP packet.
bool is_on(u16 vlan, const rte_mbuf& frame) {
    const Bytes octets = octets_of(frame);
    return vlan == 0 ||
           (load16(&octets[12]) == net::ether_type_vlan && (load16(&octets[14]) & 0x0FFF) == vlan);
}

/// Intel's drivers also call good what the card has not looked at. So their word is taken only
/// for the plainest datagrams, and where they find fault the software has the last word.
bool card_vouches_for(const rte_mbuf& frame, const net::UdpDatagram& udp) {
    const u8* const payload = udp.payload.data();
    return (frame.ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_GOOD &&
           udp.ip_header - octets_of(frame).data() <= net::FrameBuilder::largest_link_header &&
           payload - udp.ip_header == net::udp_overhead(udp.source.address) &&
           load_raw<u16>(payload - 2) != 0 &&
           (!udp.source.address.is_v4() ||
            (frame.ol_flags & RTE_MBUF_F_RX_IP_CKSUM_MASK) == RTE_MBUF_F_RX_IP_CKSUM_GOOD);
}

/// The whole frame, as checksums, steps or the copy to an output will soon read all of it.
void prefetch(const rte_mbuf& frame) {
    prefetch_payload(octets_of(frame));
}

/// Reading the headers twice costs less than waiting for one session after another.
void prefetch_sessions(std::span<rte_mbuf* const> frames, const net::Endpoint& input,
                       const collect::Collector& collector,
                       std::vector<collect::SessionKey>& keys) {
    for (const rte_mbuf* frame : frames) {
        rte_prefetch0(octets_of(*frame).data());
    }
    keys.clear();
    for (const rte_mbuf* frame : frames) {
        net::UdpDatagram udp;
        collect::MessageHeader header;
        if (net::parse_udp(net::Link::ethernet, octets_of(*frame), udp) == net::Verdict::udp &&
            udp.destination == input && header.read(udp.payload)) {
            keys.push_back(
                collect::SessionKey::of({.source = udp.source, .local_port = input.port}, header));
        }
    }
    collector.prefetch(keys);
}

}  // namespace

PortReceiver::PortReceiver(Port& port, PortHost& host, u32 worker, CounterGroup& counters)
    : settings_(port.settings()),
      queue_(port, worker, counters),
      host_(host),
      worker_(worker),
      burst_size_(port.settings().burst),
      is_virtual_(port.settings().is_virtual()),
      card_verifies_(port.plan().verifies_checksums()),
      frames_(counters),
      no_listener_(counters.counter(
          "no_listener", "Datagrams to an address or UDP port on which no input listens")),
      after_stop_(
          counters.loss("after_stop", "Datagrams that arrived after their input had stopped")),
      bad_checksum_(counters.loss("bad_checksum", "Datagrams with a wrong IP or UDP checksum")) {}

/// An input on 0.0.0.0 or :: listens on each of the port's addresses of that version.
void PortReceiver::follow(const runtime::CompiledConfig& compiled) {
    listeners_.clear();
    for (std::size_t index = 0; index < compiled.input_slots.size(); ++index) {
        const config::Input& input = compiled.config.inputs[index];
        if (input.transport != config::Transport::dpdk ||
            compiled.config.ports[input.port].name != settings_.name) {
            continue;
        }
        for (const net::OwnAddress& own : settings_.addresses) {
            if (input.endpoint.address.covers(own.address)) {
                listeners_.push_back(
                    {.endpoint = {.address = own.address, .port = input.endpoint.port},
                     .vlan = own.vlan,
                     .input = compiled.input_slots[index]});
            }
        }
    }
}

runtime::Load PortReceiver::poll(runtime::Worker& worker) {
    RxQueue::Burst burst;
    const u16 count = queue_.receive(burst);
    if (count == 0) {
        frames_.expire(worker.now().steady);
        return queue_.dispatched() ? runtime::Load::light : runtime::Load::idle;
    }
    for (const Listener& listener : listeners_) {
        if (const collect::Collector& collector = worker.collector(listener.input);
            collector.is_crowded()) [[unlikely]] {
            prefetch_sessions({burst.data(), count}, listener.endpoint, collector, keys_);
        }
    }
    for (u16 i = 0; i < std::min(lookahead, count); ++i) {
        prefetch(*burst[i]);
    }
    for (u16 i = 0; i < count; ++i) {
        if (i + lookahead < count) {
            prefetch(*burst[i + lookahead]);
        }
        accept(*burst[i], worker);
    }
    for (const Listener& listener : listeners_) {
        worker.collector(listener.input).flush();
    }
    rte_pktmbuf_free_bulk(burst.data(), count);
    return count >= burst_size_ ? runtime::Load::full : runtime::Load::light;
}

void PortReceiver::skim() {
    if (!queue_.has_ended()) [[likely]] {
        return;
    }
    RxQueue::Burst burst;
    const u16 count = queue_.read_card(burst);
    for (const rte_mbuf* frame : std::span(burst.data(), count)) {
        const auto refuse = [&](const net::UdpDatagram& fragment) {
            ++no_listener_;
            after_stop_ += is_for_an_input(*frame, fragment) ? 1 : 0;
            return false;
        };
        net::UdpDatagram udp;
        if (frames_.read(net::Link::ethernet, octets_of(*frame), 0, udp, refuse) ==
            FrameReader::Result::nothing) {
            host_.offer(worker_, octets_of(*frame));
        } else {
            ++no_listener_;
            after_stop_ += find_listener(*frame, udp.destination) != nullptr ? 1 : 0;
        }
    }
    rte_pktmbuf_free_bulk(burst.data(), count);
}

void PortReceiver::accept(const rte_mbuf& frame, runtime::Worker& worker) {
    net::UdpDatagram udp;
    const FrameReader::Result result =
        frames_.read(net::Link::ethernet, octets_of(frame), worker.now().steady, udp,
                     [&](const auto& fragment) { return wants_fragment(frame, fragment); });
    if (result == FrameReader::Result::nothing) [[unlikely]] {
        host_.offer(worker_, octets_of(frame));
        return;
    }
    const Listener* listener = find_listener(frame, udp.destination);
    if (listener == nullptr) [[unlikely]] {
        ++no_listener_;
        return;
    }
    if (!checksums_hold(frame, udp, result == FrameReader::Result::in_frame)) [[unlikely]] {
        ++bad_checksum_;
        return;
    }
    collect::Collector& collector = worker.collector(listener->input);
    // Member by member, as a wide copy of what has just been written would stall.
    const auto& [address, port] = udp.source;
    collector.receive(
        {.payload = {udp.payload.data(), udp.payload.size()},
         .source = {.address = {.high = address.high, .low = address.low}, .port = port},
         .local_port = udp.destination.port,
         .arrival = worker.next_arrival()});
    if (result == FrameReader::Result::reassembled) [[unlikely]] {
        collector.flush();
    }
}

bool PortReceiver::checksums_hold(const rte_mbuf& frame, const net::UdpDatagram& udp,
                                  bool is_in_frame) const {
    if (card_verifies_ && is_in_frame && card_vouches_for(frame, udp)) {
        return true;
    }
    return net::ip_checksum_is_valid(udp) &&
           (net::udp_checksum_is_valid(udp) || (is_virtual_ && net::udp_checksum_is_deferred(udp)));
}

/// By its address alone, as most fragments have no port.
bool PortReceiver::is_for_an_input(const rte_mbuf& frame, const net::UdpDatagram& fragment) const {
    return std::ranges::any_of(listeners_, [&](const Listener& listener) {
        return listener.endpoint.address == fragment.destination.address &&
               is_on(listener.vlan, frame);
    });
}

bool PortReceiver::wants_fragment(const rte_mbuf& frame, const net::UdpDatagram& fragment) {
    const bool ours = is_for_an_input(frame, fragment);
    const bool wanted = ours && net::ip_checksum_is_valid(fragment);
    (ours ? bad_checksum_ : no_listener_) += wanted ? 0 : 1;
    return wanted;
}

const PortReceiver::Listener* PortReceiver::find_listener(const rte_mbuf& frame,
                                                          const net::Endpoint& destination) const {
    for (const Listener& listener : listeners_) {
        if (listener.endpoint == destination && is_on(listener.vlan, frame)) {
            return &listener;
        }
    }
    return nullptr;
}

}  // namespace weir::drivers::dpdk
