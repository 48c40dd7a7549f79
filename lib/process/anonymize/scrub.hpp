#pragma once

#include <span>

#include "core/types.hpp"

namespace weir::process::anonymize {

/// Overwrites whatever reads as an IP or a MAC address with 'x'. In doubt, it does.
void scrub_addresses(std::span<u8> text);

}  // namespace weir::process::anonymize
