#pragma once

#include <cstring>

#include "core/types.hpp"

namespace weir::record {

/// Puts one or more records of one size back to back. They must be of one run.
inline void copy_records(u8* out, const u8* const* records, std::size_t count, std::size_t size) {
    if (records[count - 1] == records[0] + ((count - 1) * size)) {
        std::memcpy(out, records[0], count * size);
        return;
    }
    for (std::size_t i = 0; i < count; ++i, out += size) {
        std::memcpy(out, records[i], size);
    }
}

}  // namespace weir::record
