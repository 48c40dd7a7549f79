// Version 1 of a spool file, in network order:
//
//   head    "WEIRSPOL", version (4), 0 (4), how many octets of the file are done with (8)
//   entry   checksum of the rest (4), kind (2), flow records (2), options records (2), IPFIX
//   message
//
// The checksum is the low half of XXH3-64. Each file has the context that its messages need,
// ahead of them.
#pragma once

#include <optional>
#include <vector>

#include "core/types.hpp"

namespace weir::deliver::spool_format {

struct Entry {
    enum class Kind : u8 {
        message = 0,
        context = 1,  // templates and options records that later messages need
        restart = 2,  // no context that came before holds any more; its message is empty
    };

    Kind kind = Kind::message;
    u16 records = 0;
    u16 options_records = 0;
    Bytes message;
};

inline constexpr std::size_t head_size = 24;
inline constexpr std::size_t done_offset = 16;
inline constexpr std::size_t entry_head_size = 10;

void append_head(std::vector<u8>& out);

/// How much is done with, or nothing if it is no head. Throws `BadValue` for a later version.
std::optional<u64> read_head(Bytes head);

void append_entry(std::vector<u8>& out, const Entry& entry);

/// Takes a whole and sound entry off `rest`, if it starts with one.
std::optional<Entry> take_entry(Bytes& rest);

}  // namespace weir::deliver::spool_format
