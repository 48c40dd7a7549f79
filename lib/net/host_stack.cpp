#include "net/host_stack.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace weir::net {

HostStack::HostStack(const Mac& mac, std::span<const OwnAddress> addresses, Millis neighbor_refresh,
                     Owner& owner, CounterGroup& counters)
    : mac_(mac),
      addresses_(addresses.begin(), addresses.end()),
      owner_(owner),
      neighbors_(neighbor_refresh),
      group_(counters) {
    const Prefix link_local{.address = link_local_address(mac), .length = 64};
    for (const OwnAddress& own : addresses) {
        if (!own.address.is_v4() && next_report_.emplace(own.vlan, 0).second &&
            !owns(link_local.address, own.vlan)) {
            addresses_.push_back({link_local, own.vlan});
        }
    }
}

std::vector<Mac> HostStack::multicast_macs() const {
    std::vector<Mac> macs;
    for (const OwnAddress& own : addresses_) {
        for (const Address& group : {all_nodes, solicited_node_group(own.address)}) {
            if (!own.address.is_v4() && std::ranges::count(macs, multicast_mac(group)) == 0) {
                macs.push_back(multicast_mac(group));
            }
        }
    }
    return macs;
}

/// A link may come back elsewhere, or long before its switch forwards. So nothing is sent to a
/// neighbour until it has answered again.
void HostStack::set_link(bool is_up) {
    if (std::exchange(link_is_up_, is_up) != is_up) {
        neighbors_.reset();
        announce_anew();
    }
}

void HostStack::set_standby(bool is_standby) {
    if (std::exchange(is_standby_, is_standby) && !is_standby) {
        announce_anew();
    }
}

void HostStack::announce_anew() {
    announcements_left_ = announcements;
    next_announcement_ = 0;
}

void HostStack::tick(Millis now) {
    if (!link_is_up_) {
        return;
    }
    if (announcements_left_ != 0 && now >= next_announcement_) {
        --announcements_left_;
        next_announcement_ = now + second;
        for (const auto& [vlan, time] : next_report_) {
            report_groups(vlan, false);
        }
        for (const OwnAddress& own : addresses_) {
            if (holds(own)) {
                announce(own.address, own.vlan);
            }
        }
    }
    neighbors_.probe(now, [this](const NextHop& hop, const auto& known) { ask(hop, known); });
}

void HostStack::receive(Bytes frame, Millis now) {
    const std::optional<HostMessage> message = parse_host_message(frame);
    if (!message || !link_is_up_ || !(message->link.to == mac_ || message->link.to.is_group())) {
        return;
    }
    // Our own frames may come back, and a kernel may share the MAC and link-local addresses.
    if (message->link.from == mac_ &&
        (message->source.is_unspecified() || owns(message->source, message->link.vlan))) {
        return;
    }
    using enum HostMessage::Kind;
    switch (message->kind) {
    case solicitation:
        take_solicitation(*message, now);
        break;
    case advertisement:
        take_claim(message->target, *message, now);
        break;
    case echo_request:
        answer_echo(*message, now);
        break;
    case listener_query:
    case old_listener_query:
        take_query(*message, now);
        break;
    case unreachable:
    case too_big:
        take_error(*message);
        break;
    }
}

bool HostStack::owns(const Address& address, u16 vlan) const {
    return std::ranges::any_of(addresses_, [&](const OwnAddress& own) {
        return own.address == address && own.vlan == vlan && holds(own);
    });
}

/// The way that a message came needs no resolving, be it from the link or through a router.
Ends HostStack::back_to_sender(const HostMessage& message, const Address& from) const {
    return {.link = {.from = mac_,
                     .to = message.mac.value_or(message.link.from),
                     .vlan = message.link.vlan},
            .from = from,
            .to = message.source};
}

void HostStack::take_solicitation(const HostMessage& message, Millis now) {
    take_claim(message.source, message, now);
    if (!owns(message.target, message.link.vlan) || message.source == message.target) {
        return;
    }
    Ends ends = back_to_sender(message, message.target);
    const bool asker_has_no_address = message.source == Address{};
    if (asker_has_no_address) {
        ends.to = all_nodes;
        ends.link.to = multicast_mac(all_nodes);
    }
    ++replies_;
    owner_.send(advertisement_frame(ends, !asker_has_no_address));
}

void HostStack::take_claim(const Address& address, const HostMessage& message, Millis now) {
    if (owns(address, message.link.vlan)) {
        ++conflicts_;
        owner_.warn(fmt::format("address conflict: the host {} also claims the address {}",
                                message.mac.value_or(message.link.from).text(), address.text()));
        if (Millis& next = next_defence_[{.address = address, .vlan = message.link.vlan}];
            now >= next) {
            next = now + defence_period;
            announce(address, message.link.vlan);
        }
        return;
    }
    neighbors_.learn(
        {.address = address, .vlan = message.link.vlan},
        {.mac = message.mac, .overrides = message.overrides, .is_answer = message.is_solicited},
        now);
}

/// A switch that snoops on multicast cuts off the groups that nobody reports.
void HostStack::take_query(const HostMessage& message, Millis now) {
    if (const auto next = next_report_.find(message.link.vlan);
        next != next_report_.end() && now >= next->second) {
        next->second = now + (second / 10);
        report_groups(message.link.vlan, message.kind == HostMessage::Kind::old_listener_query);
    }
}

void HostStack::take_error(const HostMessage& message) {
    if (!owns(message.destination, message.link.vlan)) {
        return;
    }
    if (message.kind == HostMessage::Kind::unreachable) {
        ++unreachable_;
        return;
    }
    ++too_big_;
    owner_.warn(fmt::format(
        "the router {} drops the larger datagrams to {}; give the output to that address mtu = {}",
        message.source.text(), message.target.text(), message.mtu));
}

void HostStack::answer_echo(const HostMessage& message, Millis now) {
    if (!owns(message.destination, message.link.vlan) || message.source.is_unspecified()) {
        return;
    }
    if (echoes_booked_until_ >= now + echo_burst) {
        ++echo_refused_;
        return;
    }
    echoes_booked_until_ = std::max(echoes_booked_until_, now) + 1;
    ++echo_replies_;
    owner_.send(echo_reply_frame(back_to_sender(message, message.destination), message.echo));
}

void HostStack::ask(const NextHop& hop, const std::optional<Mac>& known) {
    // Some hosts ignore questions from outside their subnet.
    const auto fitness = [&](const OwnAddress& own) {
        return std::tuple(own.address.is_v4() == hop.address.is_v4(), own.vlan == hop.vlan,
                          own.contains(hop.address));
    };
    const Address& from = std::ranges::max_element(addresses_, {}, fitness)->address;
    const Address group = solicited_node_group(hop.address);
    const Mac everyone = hop.address.is_v4() ? broadcast_mac : multicast_mac(group);
    ++requests_;
    owner_.send(solicitation_frame(
        {.link = {.from = mac_, .to = known.value_or(everyone), .vlan = hop.vlan},
         .from = from,
         .to = known ? hop.address : group},
        hop.address));
}

/// For IPv4 that is a request for the address itself (RFC 5227).
void HostStack::announce(const Address& address, u16 vlan) {
    const bool is_v4 = address.is_v4();
    const Ends ends{.link = {.from = mac_,
                             .to = is_v4 ? broadcast_mac : multicast_mac(all_nodes),
                             .vlan = vlan},
                    .from = address,
                    .to = is_v4 ? address : all_nodes};
    owner_.send(is_v4 ? solicitation_frame(ends, address) : advertisement_frame(ends, false));
}

void HostStack::report_groups(u16 vlan, bool is_version_1) {
    for (const OwnAddress& own : addresses_) {
        if (!own.address.is_v4() && own.vlan == vlan) {
            owner_.send(
                listener_report_frame(mac_, vlan, solicited_node_group(own.address), is_version_1));
        }
    }
}

}  // namespace weir::net
