// Flow isolation: the card gives Weir the packets for its addresses, and the kernel all others.
#pragma once

#include "drivers/dpdk/card_plan.hpp"

namespace weir::drivers::dpdk {

/// Just before the port starts: mlx5 refuses it later, and tap ignores it until it has queues.
/// Throws `Failure`.
void isolate(u16 port, const config::Port& settings);

/// After it has started. The rules name no protocol or UDP port, which fragments would lack.
/// Throws `Failure`.
void claim_addresses(u16 port, const config::Port& settings, const CardPlan& plan);

}  // namespace weir::drivers::dpdk
