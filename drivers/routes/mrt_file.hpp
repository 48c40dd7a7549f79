#pragma once

#include "routes/rib.hpp"

namespace weir::drivers {

/// Reads the dump of these settings, which may be compressed, into a router that no flow sees yet.
/// Throws `Failure` unless all of it is MRT.
std::shared_ptr<routes::Router> read_mrt(const routes::Settings& settings, routes::Rib& rib);

}  // namespace weir::drivers
