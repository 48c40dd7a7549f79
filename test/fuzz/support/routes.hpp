// What the targets for BMP and MRT share.
#pragma once

#include <functional>

#include "routes/router.hpp"
#include "test/fuzz/support/target.hpp"

namespace weir::fuzz {

/// Gives `read` a router. Its counts must then agree with its tables, and when its peers have gone,
/// all its memory must have too. Returns whether it had routes.
bool check_router(const std::function<void(routes::Router&, routes::Counters&)>& read);

Octets sample_attributes();
/// BGP messages, of each family and with path identifiers.
std::vector<Octets> sample_updates();
Octets bgp_message(u8 type, const Octets& body);

}  // namespace weir::fuzz
