#pragma once

#include <cstdio>
#include <filesystem>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "core/descriptor.hpp"
#include "drivers/file/compression.hpp"

namespace weir::drivers::file {

/// The octets of a file or of standard input, decompressed if need be.
class InputStream : Pinned {
public:
    /// "-" is standard input. It ends early once `is_stopped` says so. Throws `Failure`.
    explicit InputStream(
        const std::filesystem::path& path, std::function<bool()> is_stopped = [] { return false; });

    /// Some octets, or none at the end.
    std::size_t read(std::span<u8> room);

    /// The next octets, without taking them: as many as asked for, unless it ends sooner.
    Bytes peek(std::size_t size);

    /// For libpcap. It must be closed before this goes.
    std::FILE* as_stdio();

    /// Why it ended too soon, if it did.
    const std::string& damage() const { return damage_; }

    /// Of the file as it is stored.
    u64 position() const { return position_; }

private:
    std::size_t read_stored(std::span<u8> room);
    std::size_t read_decompressed(std::span<u8> room);

    Descriptor file_;
    bool is_standard_input_;
    std::function<bool()> is_stopped_;
    std::unique_ptr<Decompressor> decompressor_;
    std::vector<u8> stored_;
    Bytes unused_;  // of those
    std::vector<u8> peeked_;
    std::vector<char> stdio_buffer_;
    u64 position_ = 0;
    bool has_ended_ = false;
    std::string damage_;
};

}  // namespace weir::drivers::file
