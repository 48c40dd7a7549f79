// Sound flow export, for seeds.
#pragma once

#include "test/fuzz/support/script.hpp"

namespace weir::fuzz {

/// Short scripts, which together have most kinds of record that some step treats specially.
std::vector<std::vector<Octets>> sample_scripts();

/// All of those in a row.
const std::vector<Event>& sample_events();

/// Messages that `StrictReader` takes, in this order.
std::vector<Octets> sample_ipfix();
std::vector<Octets> sample_netflow();
std::vector<Octets> sample_sflow();

Octets sample_frame(bool is_v4, const Octets& payload, u16 vlan = 0);

}  // namespace weir::fuzz
