#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "drivers/file/flow_file.hpp"

namespace weir::drivers::file {

/// The files that a `file:` input stands for, in order. None if its glob matches nothing.
std::vector<std::filesystem::path> files_of(const config::Link& input);

/// Reads files one after another.
class FileSequence : Pinned {
public:
    /// There must be some. Throws `Failure` if the only one cannot be read.
    FileSequence(std::vector<std::filesystem::path> paths, CounterGroup& counters,
                 std::function<bool()> is_stopped);

    /// For some frames of one file. Throws `Failure`.
    FileSequence(const std::filesystem::path& path, CounterGroup& counters, FrameChoice choice,
                 bool is_quiet);

    /// As `FlowFile::next`. Between two files, one ends the connection of the first.
    std::optional<collect::Datagram> next();
    const runtime::ReceiveBuffer::Hold* hold() const { return file_ ? file_->hold() : nullptr; }

    bool is_damaged() const { return context_.damaged.value() != 0; }

    /// In octets as they are stored. The size is 0 where it is not known.
    u64 position() const { return done_ + (file_ ? file_->position() : 0); }
    u64 size() const { return size_; }

    std::size_t unopened() const { return paths_.size() - opened_; }

private:
    void open_next();

    std::vector<std::filesystem::path> paths_;
    FileContext context_;
    std::function<bool()> is_stopped_;
    u32 opened_ = 0;
    std::unique_ptr<FlowFile> file_;
    Millis time_ = 0;
    bool is_connection_ = false;
    u64 done_ = 0;
    u64 size_ = 0;
};

}  // namespace weir::drivers::file
