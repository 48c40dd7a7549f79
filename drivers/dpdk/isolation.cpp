#include "drivers/dpdk/isolation.hpp"

#include <fmt/format.h>
#include <rte_errno.h>
#include <rte_flow.h>

#include <numeric>

#include "core/text.hpp"
#include "drivers/dpdk/compat.hpp"

namespace weir::drivers::dpdk {
namespace {

[[noreturn]] void refuse_isolation(const config::Port& settings, std::string_view action,
                                   const rte_flow_error& error) {
    throw Failure(fmt::format(
        "port {} cannot {}: {}.\n  With 'isolate = false', Weir takes all of the card's traffic.",
        quote(settings.name), action,
        error.message == nullptr ? rte_strerror(rte_errno) : error.message));
}

/// The packets to one address. Its items point into it.
class AddressPattern : Pinned {
public:
    explicit AddressPattern(const net::OwnAddress& own) {
        items_.push_back({.type = RTE_FLOW_ITEM_TYPE_ETH});
        if (own.vlan != 0) {
            vlan_.hdr.vlan_tci = rte_cpu_to_be_16(own.vlan);
            vlan_mask_.hdr.vlan_tci = rte_cpu_to_be_16(0x0FFF);
            items_.push_back(
                {.type = RTE_FLOW_ITEM_TYPE_VLAN, .spec = &vlan_, .mask = &vlan_mask_});
        }
        if (own.address.is_v4()) {
            v4_.hdr.dst_addr = rte_cpu_to_be_32(own.address.v4_value());
            v4_mask_.hdr.dst_addr = ~u32{0};
            items_.push_back({.type = RTE_FLOW_ITEM_TYPE_IPV4, .spec = &v4_, .mask = &v4_mask_});
        } else {
            own.address.store_v6(compat::ipv6_octets(v6_.hdr.dst_addr));
            std::fill_n(compat::ipv6_octets(v6_mask_.hdr.dst_addr), sizeof v6_mask_.hdr.dst_addr,
                        0xFF);
            items_.push_back({.type = RTE_FLOW_ITEM_TYPE_IPV6, .spec = &v6_, .mask = &v6_mask_});
        }
        items_.push_back({.type = RTE_FLOW_ITEM_TYPE_END});
    }

    const rte_flow_item* items() const { return items_.data(); }

private:
    rte_flow_item_vlan vlan_{};
    rte_flow_item_vlan vlan_mask_{};
    rte_flow_item_ipv4 v4_{};
    rte_flow_item_ipv4 v4_mask_{};
    rte_flow_item_ipv6 v6_{};
    rte_flow_item_ipv6 v6_mask_{};
    std::vector<rte_flow_item> items_;
};

}  // namespace

void isolate(u16 port, const config::Port& settings) {
    if (rte_flow_error error{}; rte_flow_isolate(port, 1, &error) != 0) {
        refuse_isolation(settings, "share its card with the kernel", error);
    }
}

void claim_addresses(u16 port, const config::Port& settings, const CardPlan& plan) {
    std::vector<u16> queues(plan.rx_queues);
    std::iota(queues.begin(), queues.end(), 0);
    const rte_flow_action_queue only_queue{.index = 0};
    const rte_flow_action_rss spread{.types = plan.conf.rx_adv_conf.rss_conf.rss_hf,
                                     .queue_num = plan.rx_queues,
                                     .queue = queues.data()};
    const std::array<rte_flow_action, 2> actions{
        plan.has_rss() ? rte_flow_action{.type = RTE_FLOW_ACTION_TYPE_RSS, .conf = &spread}
                       : rte_flow_action{.type = RTE_FLOW_ACTION_TYPE_QUEUE, .conf = &only_queue},
        rte_flow_action{.type = RTE_FLOW_ACTION_TYPE_END}};

    for (const net::OwnAddress& own : settings.addresses) {
        // The kernel's filters, which tap uses, allow one protocol for each priority.
        const rte_flow_attr attributes{.priority = own.address.is_v4() ? 0U : 1U, .ingress = 1};
        const AddressPattern pattern(own);
        rte_flow_error error{};
        if (rte_flow_create(port, &attributes, pattern.items(), actions.data(), &error) ==
            nullptr) {
            refuse_isolation(settings, "take the packets for " + own.address.text(), error);
        }
    }
}

}  // namespace weir::drivers::dpdk
