// The cards are as their drivers describe them in DPDK 22.11.
#include "drivers/dpdk/card_plan.hpp"

#include <gmock/gmock.h>

#include "drivers/dpdk/exporter_owners.hpp"

namespace weir::drivers::dpdk {
namespace {

constexpr u64 rss_by_ports = RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP;

rte_eth_dev_info card_of(const char* driver, u16 queues, u16 table, u64 rss) {
    rte_eth_dev_info card{};
    card.driver_name = driver;
    card.max_rx_queues = card.max_tx_queues = queues;
    card.reta_size = table;
    card.flow_type_rss_offloads = rss;
    card.max_rx_pktlen = 9728;
    card.max_mtu = 9702;
    card.rx_offload_capa = RTE_ETH_RX_OFFLOAD_CHECKSUM | RTE_ETH_RX_OFFLOAD_SCATTER |
                           RTE_ETH_RX_OFFLOAD_VLAN_STRIP | RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
    card.tx_offload_capa = RTE_ETH_TX_OFFLOAD_UDP_CKSUM | RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    return card;
}

rte_eth_dev_info ice() {
    return card_of("net_ice", 256, 2048, RTE_ETH_RSS_IP | rss_by_ports);
}

TEST(CardPlan, NoCardIsLeftToDropUncounted) {
    const auto plan_for = [](const char* driver) {
        return negotiate(card_of(driver, 8, 128, RTE_ETH_RSS_IP), {}, 4, 4);
    };
    EXPECT_TRUE(plan_for("net_ixgbe").drops_at_full_queue);
    EXPECT_TRUE(plan_for("net_ixgbe").misses_are_queue_errors);
    EXPECT_FALSE(plan_for("net_e1000_igb").drops_at_full_queue);
    EXPECT_FALSE(plan_for("mlx5_pci").misses_are_queue_errors);
}

rte_eth_dev_info i40e() {
    rte_eth_dev_info card =
        card_of("net_i40e", 320, 512,
                (RTE_ETH_RSS_IP | rss_by_ports) & ~(RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6));
    card.vmdq_queue_base = 64;
    return card;
}

rte_eth_dev_info ixgbe(u16 table) {
    return card_of("net_ixgbe", 128, table, RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6 | rss_by_ports);
}

rte_eth_dev_info mlx5() {
    return card_of("mlx5_pci", 1024, 512, RTE_ETH_RSS_IP | rss_by_ports);
}

std::string queues_of(const rte_eth_dev_info& card, u32 workers, config::Port port = {}) {
    port.checksum_offload = false;
    return negotiate(card, port, workers, workers).describe();
}

TEST(CardPlan, OnlyCardsThatHashFragmentsByAddressGoUncorrected) {
    EXPECT_EQ(queues_of(ixgbe(128), 8), "8 RX and 8 TX queues, RSS");
    EXPECT_EQ(queues_of(mlx5(), 8), "8 RX and 8 TX queues, RSS, isolated");
    EXPECT_EQ(queues_of(ice(), 8), "8 RX and 8 TX queues, RSS with correction");
    EXPECT_EQ(queues_of(i40e(), 8), "8 RX and 8 TX queues, RSS with correction");
    EXPECT_EQ(queues_of(ice(), 1), "1 RX and 1 TX queues");
}

TEST(CardPlan, PortsAreHashedOnlyWhereAddressesAloneCannotBe) {
    for (const rte_eth_dev_info& card : {ice(), i40e(), ixgbe(128), mlx5()}) {
        const u64 types = negotiate(card, {}, 4, 4).conf.rx_adv_conf.rss_conf.rss_hf;
        EXPECT_EQ(types & ~card.flow_type_rss_offloads, 0U);
        EXPECT_EQ((types & rss_by_ports) != 0, card.driver_name == std::string_view("net_i40e"));
    }
}

TEST(CardPlan, WorkersBeyondTheCardsQueuesGetTheirFramesInSoftware) {
    EXPECT_EQ(queues_of(ixgbe(128), 24), "16 RX and 24 TX queues, software dispatch");
    EXPECT_EQ(queues_of(ixgbe(512), 24), "24 RX and 24 TX queues, RSS");
    EXPECT_EQ(queues_of(i40e(), 80), "64 RX and 64 TX queues, software dispatch");
    EXPECT_EQ(queues_of(card_of("net_e1000_em", 2, 0, 0), 2),
              "1 RX and 1 TX queues, software dispatch");
    // Without its firmware package, ice offers no RSS.
    EXPECT_EQ(queues_of(card_of("net_ice", 256, 2048, 0), 4),
              "1 RX and 4 TX queues, software dispatch");
}

TEST(CardPlan, SettingsLowerTheQueuesAndChooseIsolation) {
    EXPECT_EQ(queues_of(mlx5(), 8, {.rx_queues = 2, .tx_queues = 3, .isolate = false}),
              "2 RX and 3 TX queues, software dispatch");
    EXPECT_EQ(queues_of(ixgbe(128), 2, {.rx_queues = 8, .tx_queues = 8}),
              "2 RX and 2 TX queues, RSS");
}

TEST(CardPlan, OffloadsAreThoseThatAreBothOfferedAndOfUse) {
    constexpr u64 checksums = RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
    rte_eth_dev_info card = ice();
    EXPECT_EQ(negotiate(card, {}, 1, 1).conf.rxmode.offloads, checksums);
    EXPECT_EQ(negotiate(card, {}, 1, 1).conf.txmode.offloads, RTE_ETH_TX_OFFLOAD_UDP_CKSUM);
    EXPECT_EQ(negotiate(card, {.mtu = 9000}, 1, 1).conf.rxmode.offloads,
              checksums | RTE_ETH_RX_OFFLOAD_SCATTER);
    card.rx_offload_capa = card.tx_offload_capa = 0;
    EXPECT_EQ(negotiate(card, {.mtu = 9000}, 1, 1).describe(), "1 RX and 1 TX queues");
}

TEST(CardPlan, AnMtuBeyondTheCardIsRefusedWithItsLimit) {
    rte_eth_dev_info card = ice();
    card.max_rx_pktlen = 1522;
    EXPECT_THAT([&] { negotiate(card, {.mtu = 9000}, 1, 1); },
                testing::ThrowsMessage<Failure>(testing::HasSubstr("at most 1504")));
}

TEST(CardPlan, ASharedInterfaceKeepsItsMtuUnlessThePortHasOne) {
    for (const u32 mtu : {1400U, 9000U}) {
        const CardPlan plan = negotiate(mlx5(), {}, 1, 1, mtu);
        EXPECT_EQ(plan.conf.rxmode.mtu, mtu);
        EXPECT_EQ(plan.mtu, mtu);
        EXPECT_EQ((plan.conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER) != 0, mtu == 9000);
        EXPECT_EQ(negotiate(mlx5(), {.has_own_mtu = true}, 1, 1, mtu).conf.rxmode.mtu, 1500U);
    }
    EXPECT_EQ(negotiate(ice(), {}, 1, 1).conf.rxmode.mtu, 1500U);
}

TEST(CardPlan, IsolationComesFirstExceptOnTap) {
    EXPECT_FALSE(negotiate(mlx5(), {}, 1, 1).isolates_late);
    EXPECT_TRUE(negotiate(card_of("net_tap", 16, 0, 0), {.isolate = true}, 1, 1).isolates_late);
}

TEST(CardPlan, ABondIsNotIsolatedAndDoesNotTrustItsMembersToHashAlike) {
    EXPECT_EQ(queues_of(mlx5(), 8, {.bond = config::BondMode::lacp}),
              "8 RX and 8 TX queues, RSS with correction");
}

TEST(ExporterOwners, AnExporterStaysWhereItFirstCame) {
    ExporterOwners owners;
    EXPECT_EQ(owners.owner_of(net::Address::v4(1), 0), 0U);
    EXPECT_EQ(owners.owner_of(net::Address::v4(2), 5), 5U);
    EXPECT_EQ(owners.owner_of(net::Address::v4(1), 5), 0U);
    EXPECT_EQ(owners.owner_of(net::Address::v4(2), 0), 5U);
}

}  // namespace
}  // namespace weir::drivers::dpdk
