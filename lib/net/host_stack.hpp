#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/counters.hpp"
#include "net/host_message.hpp"
#include "net/neighbor_table.hpp"

namespace weir::net {

/// What makes a port a host on its links: it announces and defends its addresses, finds its next
/// hops, and answers ping. For one thread, which also tells it the time.
class HostStack {
public:
    static constexpr unsigned announcements = 3;           // a second apart
    static constexpr u64 echo_burst = 50;                  // and then one reply each millisecond
    static constexpr Millis defence_period = 10 * second;  // RFC 5227, section 2.4

    class Owner : Pinned {
    public:
        virtual void send(std::vector<u8> frame) = 0;
        virtual void warn(const std::string& message) = 0;

    protected:
        ~Owner() = default;
    };

    /// Each VLAN with an IPv6 address gets a link-local one too. At first the link is down.
    HostStack(const Mac& mac, std::span<const OwnAddress> addresses, Millis neighbor_refresh,
              Owner& owner, CounterGroup& counters);

    /// Those that a card must let through, for neighbours to find the IPv6 addresses.
    std::vector<Mac> multicast_macs() const;

    NeighborTable& neighbors() { return neighbors_; }

    void set_link(bool is_up);
    /// A standby neither announces its shared addresses nor answers for them.
    void set_standby(bool is_standby);
    /// As it does when the link comes up.
    void announce_anew();
    void receive(Bytes frame, Millis now);
    void tick(Millis now);

private:
    bool holds(const OwnAddress& own) const { return !own.is_shared || !is_standby_; }
    bool owns(const Address& address, u16 vlan) const;
    Ends back_to_sender(const HostMessage& message, const Address& from) const;
    void take_solicitation(const HostMessage& message, Millis now);
    void take_claim(const Address& address, const HostMessage& message, Millis now);
    void take_query(const HostMessage& message, Millis now);
    void take_error(const HostMessage& message);
    void answer_echo(const HostMessage& message, Millis now);
    void ask(const NextHop& hop, const std::optional<Mac>& known);
    void announce(const Address& address, u16 vlan);
    void report_groups(u16 vlan, bool is_version_1);

    Mac mac_;
    std::vector<OwnAddress> addresses_;
    Owner& owner_;
    NeighborTable neighbors_;
    bool link_is_up_ = false;
    bool is_standby_ = false;
    unsigned announcements_left_ = 0;
    Millis next_announcement_ = 0;
    std::map<u16, Millis> next_report_;       // by VLAN, of those with IPv6
    std::map<NextHop, Millis> next_defence_;  // by own address
    Millis echoes_booked_until_ = 0;

    CounterGroup& group_;
    Counter& requests_ =
        group_.counter("neighbor_requests", "ARP requests and neighbour solicitations sent");
    Counter& replies_ =
        group_.counter("neighbor_replies", "ARP requests and neighbour solicitations answered");
    Counter& conflicts_ = group_.counter("address_conflicts",
                                         "ARP or neighbour discovery messages in which another "
                                         "host claimed one of the port's IP addresses");
    Counter& echo_replies_ = group_.counter("echo_replies", "Pings answered");
    Counter& echo_refused_ =
        group_.counter("echo_refused", "Pings left unanswered because of the rate limit");
    Counter& unreachable_ =
        group_.loss("icmp_unreachable",
                    "ICMP Destination Unreachable messages received for datagrams that Weir sent");
    Counter& too_big_ = group_.loss("icmp_too_big",
                                    "ICMP messages saying that a router dropped a datagram as too "
                                    "big; lower the output's 'mtu'");
};

}  // namespace weir::net
