// Version 1 of a spool file, in network order:
//
//   head    "WEIRSPOL", version (4), 0 (4), how many octets of the file are done with (8)
//   entry   checksum of the rest (4), kind (2), flow records (2), options records (2), IPFIX
//   message
//
// The checksum is the low half of XXH3-64. Each file starts with the context that its messages
// need.
#pragma once

#include <optional>
#include <vector>

#include "core/time.hpp"
#include "export/sink.hpp"

namespace weir::deliver {

/// What waits for a collector.
struct Item {
    enum class Kind : u8 {
        message = 0,
        context =
            1,  // templates and options records that later messages need; not for sending as such
        new_run = 2,  // nothing that came before holds any more; its message is empty
    };

    Kind kind = Kind::message;
    exporting::Tally tally;
    std::vector<u8> octets;

    // Where it ends in the spool, if it is there.
    u64 file = 0;
    u64 end = 0;
    Millis since = 0;  // or else when it came
};

namespace spool_format {

inline constexpr std::size_t head_size = 24;
inline constexpr std::size_t done_offset = 16;
inline constexpr std::size_t entry_head_size = 10;

void append_head(std::vector<u8>& out);

/// How much is done with, or nothing if it is no head. Throws `BadValue` for a later version.
std::optional<u64> read_head(Bytes head);

void append_entry(std::vector<u8>& out, const Item& item);

/// Takes a whole and sound entry off `rest`, if it starts with one.
std::optional<Item> take_entry(Bytes& rest);

}  // namespace spool_format

}  // namespace weir::deliver
