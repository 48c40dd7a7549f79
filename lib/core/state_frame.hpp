#pragma once

#include <fmt/format.h>
#include <xxhash.h>

#include <string_view>
#include <vector>

#include "core/cursor.hpp"
#include "core/error.hpp"
#include "core/text.hpp"

namespace weir {

/// The frame of a state file: its magic and version, its content, and the XXH64 of all that.
struct StateFrame {
    std::string_view magic;
    u32 version = 0;
    std::string_view subject;

    std::vector<u8> begin() const {
        std::vector<u8> file;
        append_bytes(file, as_bytes(magic));
        append_uint(file, sizeof version, version);
        return file;
    }

    static void end(std::vector<u8>& file) {
        append_uint(file, sizeof(u64), XXH64(file.data(), file.size(), 0));
    }

    /// The content. Throws `BadValue`.
    Bytes open(Bytes file) const {
        const Bytes checked = file.first(file.size() - std::min(file.size(), sizeof(u64)));
        Cursor in(checked);
        if (as_text(in.take(magic.size())) != magic || in.read32() != version) {
            throw BadValue(fmt::format("it is not a file of {} that this Weir can read", subject));
        }
        if (load64(file.last(sizeof(u64)).data()) != XXH64(checked.data(), checked.size(), 0)) {
            throw BadValue("its checksum is wrong");
        }
        return in.rest();
    }
};

}  // namespace weir
