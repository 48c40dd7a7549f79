#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "collect/datagram.hpp"
#include "core/counters.hpp"
#include "drivers/file/input_stream.hpp"
#include "drivers/frame_reader.hpp"
#include "runtime/io/receive_buffer.hpp"

namespace weir::drivers::file {

/// What all files of one input share.
struct FileContext {
    CounterGroup& group;
    Counter& damaged = group.loss("damaged_files", "Input files that were damaged or cut short");
    Counter& skipped =
        group.loss("skipped_octets",
                   "Octets of IPFIX files skipped because they belong to no complete message");
    std::optional<FrameReader> frames = std::nullopt;
    bool is_quiet = false;  // as the file has been read before
};

/// The flow export in a capture or an IPFIX file.
class FlowFile : Pinned {
public:
    /// Tells the format from the content. An IPFIX file is the connection of this number; with 0,
    /// its templates are saved in `state_dir`. Throws `Failure`.
    static std::unique_ptr<FlowFile> open(std::unique_ptr<InputStream> stream,
                                          const std::filesystem::path& path, u32 connection,
                                          FileContext& context);

    /// Or else it may be a capture. It takes nothing from the stream.
    static bool holds_ipfix(InputStream& stream);

    virtual ~FlowFile() = default;

    /// Nothing at the end of the file. Damage is logged and counted. A datagram has its time set,
    /// and lasts until the next is read.
    virtual std::optional<collect::Datagram> next() = 0;

    /// What makes the latest datagram last longer, or null if only a copy does.
    virtual const runtime::ReceiveBuffer::Hold* hold() const { return nullptr; }

    u64 position() const { return stream_->position(); }

protected:
    FlowFile(std::unique_ptr<InputStream> stream, std::filesystem::path path, FileContext& shared)
        : context(shared), stream_(std::move(stream)), path_(std::move(path)) {}

    InputStream& stream() { return *stream_; }
    const std::filesystem::path& path() const { return path_; }

    /// Only the first of a file is reported.
    void report_damage(std::string_view what);

    FileContext& context;

private:
    std::unique_ptr<InputStream> stream_;
    std::filesystem::path path_;
    bool is_damaged_ = false;
};

}  // namespace weir::drivers::file
