#include "drivers/dpdk/card_counters.hpp"

#include <fmt/format.h>
#include <rte_ethdev.h>

#include <algorithm>
#include <array>
#include <numeric>

namespace weir::drivers::dpdk {
namespace {

struct ExtendedCounter {
    std::string_view name;
    std::string_view help;
    bool is_loss;  // and not part of `rx_errors` or `tx_errors` already
    std::array<const char*, 2> drivers_names;
};

constexpr std::array<ExtendedCounter, 8> extended_counters{{
    {"rx_crc_errors", "Frames with a wrong CRC", false, {"rx_crc_errors", "rx_phy_crc_errors"}},
    {"rx_oversize",
     "Received frames that were larger than the port's MTU allows",
     false,
     {"rx_oversize_errors"}},
    {"rx_pauses", "Pause frames received", false, {"rx_xoff_packets"}},
    {"tx_pauses", "Pause frames sent", false, {"tx_xoff_packets"}},
    {"link_faults", "Faults that the card saw on its link", false, {"mac_local_errors"}},
    {"rx_discards",
     "Received frames that the network card dropped for lack of room in its own buffers",
     true,
     {"rx_phy_discard_packets"}},
    {"tx_discards", "Frames that the card discarded unsent", true, {"tx_phy_discard_packets"}},
    {"tx_link_down",
     "Outgoing frames that the network card dropped because its link was down",
     true,
     {"tx_link_down_dropped"}},
}};

/// mlx5 leaves these out of its errors.
constexpr std::array damage_names{"rx_phy_crc_errors", "rx_phy_in_range_len_errors"};

void add_id(u16 port, const char* name, std::vector<u64>& ids) {
    if (u64 id = 0; rte_eth_xstats_get_id_by_name(port, name, &id) == 0) {
        ids.push_back(id);
    }
}

u64 sum_of(u16 port, const std::vector<u64>& ids) {
    std::vector<u64> totals(ids.size());
    if (!ids.empty()) {
        rte_eth_xstats_get_by_id(port, ids.data(), totals.data(),
                                 static_cast<unsigned>(ids.size()));
    }
    return std::reduce(totals.begin(), totals.end());
}

void follow(Counter& counter, u64 total) {
    counter += total - std::min(total, counter.value());
}

}  // namespace

CardCounters::CardCounters(u16 port, const CardPlan& plan, CounterGroup& counters)
    : port_(port), group_(counters) {
    rte_eth_xstats_reset(port);
    rte_eth_stats_reset(port);
    for (const char* name : damage_names) {
        add_id(port, name, damage_ids_);
    }
    for (u16 queue = 0; plan.misses_are_queue_errors && queue < plan.rx_queues; ++queue) {
        add_id(port, fmt::format("rx_q{}_errors", queue).c_str(), miss_ids_);
    }
    for (const ExtendedCounter& each : extended_counters) {
        u64 id = 0;
        if (std::ranges::any_of(each.drivers_names, [&](const char* name) {
                return name != nullptr && rte_eth_xstats_get_id_by_name(port, name, &id) == 0;
            })) {
            extended_ids_.push_back(id);
            extended_.push_back(each.is_loss ? &counters.loss(each.name, each.help)
                                             : &counters.counter(each.name, each.help));
        }
    }
}

void CardCounters::sample() {
    if (rte_eth_stats stats{}; rte_eth_stats_get(port_, &stats) == 0) {
        follow(rx_missed_, stats.imissed + sum_of(port_, miss_ids_));
        follow(rx_errors_, stats.ierrors + sum_of(port_, damage_ids_));
        departures_ = stats.opackets + stats.oerrors;
        follow(rx_no_buffer_, stats.rx_nombuf);
        follow(tx_errors_, stats.oerrors);
        follow(rx_octets_, stats.ibytes);
        follow(tx_octets_, stats.obytes);
    }
    std::array<u64, extended_counters.size()> totals{};
    if (!extended_.empty() &&
        rte_eth_xstats_get_by_id(port_, extended_ids_.data(), totals.data(),
                                 static_cast<unsigned>(extended_.size())) > 0) {
        for (std::size_t index = 0; index < extended_.size(); ++index) {
            follow(*extended_[index], totals[index]);
        }
    }
}

}  // namespace weir::drivers::dpdk
