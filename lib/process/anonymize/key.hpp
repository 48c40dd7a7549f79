#pragma once

#include <array>
#include <filesystem>
#include <string_view>

#include "core/types.hpp"

namespace weir::process::anonymize {

struct Key {
    std::array<u8, 32> octets{};

    /// Raw or in hex. Throws `BadValue`, whose message holds nothing of the file's content.
    static Key read(const std::filesystem::path& path);
    static Key random();

    /// An AES key for one purpose, which tells nothing of this one.
    std::array<u8, 16> derive(std::string_view purpose) const;
};

}  // namespace weir::process::anonymize
