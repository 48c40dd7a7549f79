// The commonest comparisons, eight records at a time: a field of up to four octets at a fixed
// place, such as a protocol, port, interface, AS or IPv4 address, against a few values or ranges.
#pragma once

#include <span>

#include "process/select/range_set.hpp"

namespace weir::process::filter {

/// Empty unless it is such a comparison. The field must be at its offset in every record, and have
/// all the bits of `mask`.
Kernel word_kernel(std::span<const Range<u64>> keys, const ipfix::Field& field, u64 mask,
                   const ipfix::Layout& layout);

}  // namespace weir::process::filter
