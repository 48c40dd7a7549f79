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
#include "drivers/file/frame_index.hpp"

namespace weir::drivers::file {

/// Which frames of an indexed archive to read. Of the others, only the context is read. Frames
/// without an index go with the last that has one.
struct FrameChoice {
    u64 begin = 0;  // where their indexes may lie in the file
    u64 end = ~u64{0};
    std::function<bool(const FrameIndex&)> wants;
};

/// The octets of a file or of standard input, decompressed if need be.
class InputStream : Pinned {
public:
    /// "-" is standard input. It ends early once `is_stopped` says so. Throws `Failure`.
    explicit InputStream(
        const std::filesystem::path& path, std::function<bool()> is_stopped = [] { return false; });

    /// Before anything is read, and only for a file on a disk.
    void choose_frames(FrameChoice choice);
    /// Among the octets that have been read: where those from the choice's `begin` on start.
    u64 chosen_from() const { return chosen_from_; }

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
    Bytes gather(std::size_t size);
    void follow_indexes();
    bool pass_over(const FrameIndex& index, std::size_t index_size);

    Descriptor file_;
    bool is_standard_input_;
    std::function<bool()> is_stopped_;
    std::unique_ptr<Decompressor> decompressor_;
    std::vector<u8> stored_;
    Bytes unused_;  // of those
    std::vector<u8> peeked_;
    std::vector<char> stdio_buffer_;
    FrameChoice choice_;
    u64 chosen_from_ = 0;
    u64 decompressed_ = 0;
    u64 position_ = 0;
    bool has_ended_ = false;
    std::string damage_;
};

}  // namespace weir::drivers::file
