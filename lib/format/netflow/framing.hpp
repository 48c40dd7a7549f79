// Turns the IPFIX messages of a stream into NetFlow datagrams, one for one. The converter has made
// their records fit, and the stream has padded and numbered them as its `Dialect` asks.
#pragma once

#include <vector>

#include "export/settings.hpp"
#include "export/sink.hpp"

namespace weir::format::netflow {

/// A datagram starts so far before its message: v9's header is longer than that of IPFIX by this,
/// and v5's than that and one set header.
inline constexpr u16 headroom = 4;

inline constexpr u16 version5_record_size = 48;
inline constexpr u16 version5_largest_interval = 0x3FFF;

/// The traits of a UDP output, with what this format asks of its messages. Any other than NetFlow
/// leaves them as they are.
exporting::Sink::Traits fit(exporting::Format format, exporting::Sink::Traits datagrams);

/// Frames a message without templates where it lies, `headroom` octets behind `datagram`.
void frame_in_place(exporting::Format format, u8* datagram, const exporting::Tally& tally);

/// Appends the datagram for any message, and returns its size.
u16 append_datagram(exporting::Format format, Bytes message, const exporting::Tally& tally,
                    std::vector<u8>& out);

}  // namespace weir::format::netflow
