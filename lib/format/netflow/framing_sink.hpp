#pragma once

#include <memory>

#include "export/settings.hpp"
#include "export/sink.hpp"

namespace weir::format::netflow {

/// A sink that takes IPFIX messages and gives `sink` NetFlow, in the same buffers. It is `sink`
/// itself for other formats, and for a queue, which has an encoder behind it.
std::unique_ptr<exporting::Sink> frame_for(exporting::Format format,
                                           std::unique_ptr<exporting::Sink> sink);

}  // namespace weir::format::netflow
