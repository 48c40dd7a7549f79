#pragma once

#include <vector>

#include "ipfix/registry.hpp"

namespace weir::format {

/// Divides IPFIX messages that can be read alone into two such, each with all templates and the
/// standing options records that its flows need. None if they have fewer than two other records.
std::vector<std::vector<u8>> halve(Bytes messages, const ipfix::Registry& registry);

}  // namespace weir::format
