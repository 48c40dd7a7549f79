#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/cursor.hpp"
#include "core/text.hpp"

namespace weir::exporting {

/// The next sequence number of each stream of a Transport Session, for a successor to go on with.
struct Sequences {
    std::vector<std::pair<u64, u32>> by_stream;

    std::string encode() const {
        std::vector<u8> octets;
        for (const auto& [stream, sequence] : by_stream) {
            append_uint(octets, sizeof stream, stream);
            append_uint(octets, sizeof sequence, sequence);
        }
        return std::string(as_text(octets));
    }

    static Sequences decode(std::string_view octets) {
        Sequences sequences;
        for (Cursor in(as_bytes(octets)); !in.rest().empty();) {
            const u64 stream = in.read64();
            sequences.by_stream.emplace_back(stream, in.read32());
        }
        return sequences;
    }
};

}  // namespace weir::exporting
