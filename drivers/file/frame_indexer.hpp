#pragma once

#include <vector>

#include "drivers/file/frame_index.hpp"
#include "format/batch_reader.hpp"
#include "format/encoder.hpp"
#include "record/section_view.hpp"

namespace weir::drivers::file {

/// Cuts what a zstd archive of IPFIX writes at once into frames, and puts an index before each.
class FrameIndexer : Pinned {
public:
    explicit FrameIndexer(const ipfix::Registry& registry)
        : reader_(registry), sections_(reader_.layouts()) {}

    /// For each message, once it is the last in `encoded`.
    void note(const exporting::Message& message, const format::Encoded& encoded);

    /// The frames for all of `encoded`. A file starts without an index, as programs tell its
    /// compression from the first octets.
    void compress(const format::Encoded& encoded, bool starts_file, std::vector<u8>& out);

    /// When `encoded` is cleared.
    void clear();

private:
    struct Frame {
        std::size_t end = 0;  // in the encoded octets
        Millis earliest = never;
        Millis latest = 0;
        std::vector<u8> hosts;
        std::vector<u8> context;
    };

    void note_context(const format::Encoded& encoded);
    void note_times(const record::Batch& flows);
    void note_hosts(const record::Batch& flows);
    void end_frame();
    std::size_t open_size() const { return open_.end - (whole_.empty() ? 0 : whole_.back().end); }

    format::BatchReader reader_;
    record::SectionView sections_;
    std::vector<Frame> whole_;
    Frame open_;
    std::vector<u64> hashes_;  // of its hosts
    std::size_t pieces_noted_ = 0;
    std::vector<u8> compressed_;
    std::vector<u8> compressed_context_;
};

}  // namespace weir::drivers::file
