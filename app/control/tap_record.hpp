// A record with all that it takes to print it on another thread, where its source and its layout
// cannot be used.
#pragma once

#include "core/byte_ring.hpp"
#include "core/cursor.hpp"
#include "record/batch.hpp"

namespace weir::app::control {

/// On a worker. Returns false if the ring had no room.
bool write_tap_record(ByteRing& ring, const ipfix::Registry& registry,
                      const record::Envelope& envelope, const ipfix::Layout& layout, Bytes record);

struct TapRecord : Pinned {
    /// Reads the next of those that were taken from a ring, and points into them.
    TapRecord(Cursor& octets, ipfix::LayoutPool& layouts);

    record::Source source;
    record::Envelope envelope{.source = &source};
    ipfix::LayoutPtr layout;
    Bytes record;
};

}  // namespace weir::app::control
