#include "net/host_stack.hpp"

#include <gmock/gmock.h>

#include <random>

#include "net/checksum.hpp"

namespace weir::net {
namespace {

using Frame = std::vector<u8>;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr Millis refresh = 30 * second;

Mac mac_of(u8 number) {
    return {{2, 0, 0, 0, 0, number}};
}

/// A host with one address, whose link has been up for long enough to end its announcements.
struct Peer final : HostStack::Owner {
    Peer(u8 number, const std::string& prefix, u16 vlan = 0)
        : mac(mac_of(number)),
          own{Prefix::parse(prefix), vlan},
          stack(mac, {&own, 1}, refresh, *this, counters.group({})) {
        stack.set_link(true);
        for (Millis now = 0; now < 5 * second; now += 100) {
            stack.tick(now);
        }
        announced = take();
    }

    void send(Frame frame) override { sent.push_back(std::move(frame)); }
    void warn(const std::string& message) override { warnings.push_back(message); }

    std::vector<Frame> take() { return std::exchange(sent, {}); }
    void hear(const std::vector<Frame>& frames, Millis now) {
        std::ranges::for_each(frames, [&](const Frame& frame) { stack.receive(frame, now); });
    }
    NextHop hop() const { return {.address = own.address, .vlan = own.vlan}; }
    std::optional<Mac> knows(const Peer& other) { return stack.neighbors().find(other.hop()); }
    u64 count(std::string_view name) const { return counters.total({}, name); }

    Mac mac;
    OwnAddress own;
    CounterRegistry counters;
    HostStack stack;
    std::vector<Frame> sent;
    std::vector<Frame> announced;
    std::vector<std::string> warnings;
};

/// Turns the reply that Weir can write into the request that it cannot.
Frame echo_request(const Peer& from, const Peer& to, std::string_view data) {
    Frame frame = echo_reply_frame(
        {.link = {.from = from.mac, .to = to.mac}, .from = from.own.address, .to = to.own.address},
        as_bytes(data));
    const bool is_v4 = to.own.address.is_v4();
    u8* const icmp = &frame[is_v4 ? 34 : 54];
    const u64 without_type = u64{static_cast<u16>(~load_raw<u16>(icmp + 2))} + (0xFFFF - icmp[0]);
    icmp[0] = is_v4 ? 8 : 128;
    store_raw(icmp + 2, static_cast<u16>(~fold_sum(without_type + icmp[0])));
    return frame;
}

class Hosts : public testing::TestWithParam<int> {
protected:
    static std::string prefix(int host) {
        return GetParam() == 4 ? "192.0.2." + std::to_string(host) + "/24"
                               : "2001:db8::" + std::to_string(host) + "/64";
    }

    void converse(Peer& other) {
        weir.stack.tick(now);
        other.hear(weir.take(), now);
        weir.hear(other.take(), now);
    }

    void resolve() {
        weir.stack.neighbors().want(peer.hop());
        converse(peer);
        ASSERT_EQ(weir.knows(peer), peer.mac);
    }

    /// For each question of the next seconds, whether it went to everyone.
    std::vector<bool> ask_in_vain(Millis seconds) {
        std::vector<bool> to_all;
        for (const Millis end = now + (seconds * second); now < end; now += 10) {
            weir.stack.tick(now);
            for (const Frame& frame : weir.take()) {
                to_all.push_back(load_mac(frame.data()).is_group());
            }
        }
        return to_all;
    }

    Peer weir{1, prefix(100)};
    Peer peer{2, prefix(200)};
    Millis now = 10 * second;
};

INSTANTIATE_TEST_SUITE_P(IpVersions, Hosts, testing::Values(4, 6));

TEST_P(Hosts, ANeighborIsRefreshedWithoutAGap) {
    resolve();
    for (int round = 0; round < 10'000; ++round, now += 10) {
        converse(peer);
        ASSERT_EQ(weir.knows(peer), peer.mac);
    }
    EXPECT_EQ(weir.count("neighbor_requests"), 4U);
    EXPECT_EQ(peer.count("neighbor_replies"), 4U);
}

TEST_P(Hosts, ASilentNeighborIsAskedThenSoughtThenGivenUp) {
    resolve();
    EXPECT_THAT(ask_in_vain(36), ElementsAre(false, false, false, true, true, true));
    EXPECT_EQ(weir.knows(peer), peer.mac);
    EXPECT_THAT(ask_in_vain(2), ElementsAre(true, true));
    EXPECT_EQ(weir.knows(peer), std::nullopt);
    converse(peer);
    EXPECT_EQ(weir.knows(peer), peer.mac);
}

TEST_P(Hosts, AChangedAddressIsFollowedAtOnceIfAnnouncedAndElseAtTheRefresh) {
    resolve();
    Peer successor(3, prefix(200));
    for (const Millis end = now + refresh + (4 * second); now < end; now += 10) {
        converse(successor);
    }
    EXPECT_EQ(weir.knows(peer), successor.mac);
    weir.hear(peer.announced, now);
    EXPECT_EQ(weir.knows(peer), peer.mac);
}

TEST_P(Hosts, OnlyWantedNeighborsAreKept) {
    weir.hear(peer.announced, now);
    weir.stack.neighbors().want(peer.hop());
    EXPECT_EQ(weir.knows(peer), std::nullopt);
    resolve();
    weir.stack.neighbors().forget(peer.hop());
    EXPECT_EQ(weir.knows(peer), peer.mac);
    weir.stack.neighbors().forget(peer.hop());
    EXPECT_EQ(weir.knows(peer), std::nullopt);
    EXPECT_THAT(ask_in_vain(60), ElementsAre());
}

TEST_P(Hosts, ALinkThatComesBackIsAnnouncedOnAndAskedAnew) {
    resolve();
    weir.stack.set_link(false);
    EXPECT_THAT(ask_in_vain(60), ElementsAre());
    weir.stack.set_link(true);
    EXPECT_EQ(weir.knows(peer), std::nullopt);
    peer.stack.neighbors().want(weir.hop());
    weir.stack.neighbors().forget(peer.hop());
    converse(peer);
    EXPECT_EQ(peer.knows(weir), weir.mac);
}

TEST_P(Hosts, VlansAreKeptApart) {
    Peer asker(1, prefix(100), 10);
    Peer same(2, prefix(200), 10);
    Peer other(3, prefix(200), 20);
    asker.stack.neighbors().want(same.hop());
    asker.stack.tick(now);
    const std::vector<Frame> question = asker.take();
    for (Peer* each : {&same, &other, &peer}) {
        each->hear(question, now);
        EXPECT_EQ(each->sent.size(), each == &same ? 1U : 0U);
    }
    asker.hear(same.take(), now);
    asker.hear(other.announced, now);
    asker.hear(peer.announced, now);
    EXPECT_EQ(asker.knows(same), same.mac);
}

TEST_P(Hosts, AConflictIsReportedAndRarelyContestedButNotItsOwnEcho) {
    weir.hear(weir.announced, now);
    EXPECT_THAT(weir.warnings, ElementsAre());
    weir.hear(Peer(9, prefix(100)).announced, now);
    EXPECT_EQ(weir.count("address_conflicts"), HostStack::announcements);
    EXPECT_THAT(weir.warnings.at(0), HasSubstr("02:00:00:00:00:09 also claims"));

    const std::vector<Frame> defence = weir.take();
    ASSERT_EQ(defence.size(), 1U);
    EXPECT_THAT(weir.announced, testing::Contains(defence[0]));
    weir.hear(Peer(9, prefix(100)).announced, now + HostStack::defence_period - 1);
    EXPECT_THAT(weir.sent, ElementsAre());
    weir.hear(Peer(9, prefix(100)).announced, now + HostStack::defence_period);
    EXPECT_EQ(weir.sent, defence);
}

TEST_P(Hosts, PingsAreAnsweredUpToALimit) {
    const std::vector<Frame> flood(200, echo_request(peer, weir, "idsqand some data"));
    weir.hear(flood, now);
    weir.hear(flood, now + 20);
    EXPECT_EQ(weir.count("echo_replies"), HostStack::echo_burst + 20);
    EXPECT_EQ(weir.count("echo_refused"), 400 - weir.sent.size());
    EXPECT_THAT(std::string(as_text(weir.sent.at(0))), HasSubstr("idsqand some data"));
    EXPECT_EQ(load_mac(weir.sent.at(0).data()), peer.mac);
}

TEST_P(Hosts, NoCutOrDamagedPingIsAnswered) {
    const Frame whole = echo_request(peer, weir, std::string(41, 'x'));
    ASSERT_TRUE(parse_host_message(whole));
    // No checksum covers the Ethernet header, or the first words of an IPv6 header.
    const std::size_t covered = ethernet_header_size + (GetParam() == 4 ? 0 : 8);
    for (std::size_t at = 0; at < whole.size(); ++at) {
        Frame damaged = whole;
        damaged[at] ^= 0x10;
        EXPECT_FALSE(at >= covered && parse_host_message(damaged)) << at;
        EXPECT_FALSE(parse_host_message(Frame(whole.data(), whole.data() + at))) << at;
    }
}

TEST_P(Hosts, WorkersPassOnEveryFrameThatTheStackWouldTake) {
    std::vector<Frame> seeds = peer.announced;
    seeds.push_back(echo_request(peer, weir, "idsq"));
    std::mt19937 random(GetParam());
    for (int round = 0; round < 50'000; ++round) {
        Frame frame = seeds[random() % seeds.size()];
        frame[random() % frame.size()] = static_cast<u8>(random());
        frame = Frame(frame.data(), frame.data() + std::min(frame.size(), 1 + (random() % 200)));
        ASSERT_FALSE(parse_host_message(frame) && classify_for_host(frame) == HostTraffic::none);
        weir.stack.receive(frame, now);
    }
}

TEST(NeighborDiscovery, WhatARouterHasForwardedIsIgnored) {
    const Peer peer(2, "2001:db8::200/64");
    Frame frame = peer.announced.back();
    ASSERT_TRUE(parse_host_message(frame));
    frame[ethernet_header_size + 7] = 254;
    EXPECT_FALSE(parse_host_message(frame));
}

TEST(NeighborDiscovery, AClaimThatDoesNotOverrideOnlyFillsAGap) {
    NeighborTable table(refresh);
    const NextHop hop{.address = Address::v4(1)};
    table.want(hop);
    table.learn(hop, {.mac = mac_of(1), .overrides = false}, 0);
    table.learn(hop, {.mac = mac_of(2), .overrides = false, .is_answer = true}, 0);
    EXPECT_EQ(table.find(hop), mac_of(1));
}

TEST(NeighborDiscovery, AddressesAreDerivedAsInRfc4291) {
    const Address group = solicited_node_group(*Address::parse("4037::01:800:200E:8C6C"));
    EXPECT_EQ(group.text(), "ff02::1:ff0e:8c6c");
    EXPECT_EQ(multicast_mac(group).text(), "33:33:ff:0e:8c:6c");
    EXPECT_EQ(link_local_address(*Mac::parse("34:56:78:9a:bc:de")).text(),
              "fe80::3656:78ff:fe9a:bcde");
}

}  // namespace
}  // namespace weir::net
