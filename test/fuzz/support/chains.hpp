#pragma once

#include <string>
#include <vector>

namespace weir::fuzz {

/// Configurations that together have every step, with limits that a few records reach. The files
/// that they name are in the scratch folder.
///
/// A pipeline "twin" must pass as many records as "indexed". The outputs "before" and "after" must
/// get the same sum of postPacketDeltaCount.
const std::vector<std::string>& chains();

}  // namespace weir::fuzz
