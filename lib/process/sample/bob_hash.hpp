#pragma once

#include "core/types.hpp"

namespace weir::process::sample {

/// The BOB hash function of RFC 5475 appendix A.2, which is Bob Jenkins' of 1996.
u32 bob_hash(Bytes octets, u32 initial);

}  // namespace weir::process::sample
