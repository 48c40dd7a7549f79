#include "drivers/file/frame_indexer.hpp"

#include <algorithm>
#include <utility>

#include "drivers/file/compression.hpp"
#include "ipfix/message_parser.hpp"
#include "record/flow_times.hpp"

namespace weir::drivers::file {
namespace {

/// Smaller frames let a search skip more, but compress less. One of this size stays in the cache.
constexpr std::size_t usual_frame = 512 << 10;
constexpr std::size_t least_indexed = 16 << 10;

/// The same message without its flows.
void append_options(std::vector<u8>& out, Bytes message, const exporting::DomainContext& context) {
    const std::size_t start = out.size();
    append_bytes(out, message.first(ipfix::header_size));
    ipfix::for_each_set(message, [&](u16 id, Bytes records) {
        if (context.layout_of(id)->is_options()) {
            append_uint(out, 2, id);
            append_uint(out, 2, ipfix::set_header_size + records.size());
            append_bytes(out, records);
        }
    });
    store16(&out[start + 2], static_cast<u16>(out.size() - start));
}

}  // namespace

void FrameIndexer::note(const exporting::Message& message, const format::Encoded& encoded) {
    note_context(encoded);
    reader_.open(message);
    reader_.for_each_batch([this](const record::Batch& batch) {
        if (!batch.layout->is_options()) {
            note_times(batch);
            sections_.for_each_view(batch, [this](const auto& view, auto) { note_hosts(view); });
        }
    });
    if (open_size() >= usual_frame) {
        end_frame();
    }
}

void FrameIndexer::note_context(const format::Encoded& encoded) {
    for (; pieces_noted_ < encoded.pieces.size(); ++pieces_noted_) {
        const format::Piece& piece = encoded.pieces[pieces_noted_];
        const Bytes message = Bytes(encoded.octets).subspan(open_.end, piece.size);
        open_.end += piece.size;
        if (piece.records == 0) {
            append_bytes(open_.context, message);
        } else if (piece.has_context()) {
            append_options(open_.context, message, *piece.message->before);
        }
    }
}

void FrameIndexer::note_times(const record::Batch& flows) {
    // A reader may learn the boot time at another point, so uptimes could be any time.
    if (flows.layout->find(ie::flowStartSysUpTime) != nullptr ||
        flows.layout->find(ie::flowEndSysUpTime) != nullptr) {
        open_.earliest = 0;
        open_.latest = never;
        return;
    }
    record::PerRecord<Millis> starts;
    record::PerRecord<Millis> ends;
    record::FlowTimes(*flows.layout).read(flows, flows.all(), starts.data(), ends.data());
    open_.earliest =
        std::min(open_.earliest, std::ranges::min(std::span(starts).first(flows.count)));
    open_.latest = std::max(open_.latest, std::ranges::max(std::span(ends).first(flows.count)));
}

void FrameIndexer::note_hosts(const record::Batch& flows) {
    for (const ipfix::ElementId element : FrameIndex::host_elements) {
        if (const ipfix::Field* field = flows.layout->find(element)) {
            for (const u8* record : std::span(flows.records, flows.count)) {
                hashes_.push_back(
                    FrameIndex::hash_of(net::Address::load(flows.layout->value(record, *field))));
            }
        }
    }
}

void FrameIndexer::end_frame() {
    if (open_size() >= least_indexed && open_.context.size() < open_size() / 2) {
        FrameIndex::make_filter(hashes_, open_.hosts);
    }
    hashes_.clear();
    whole_.push_back(std::exchange(open_, {.end = open_.end}));
}

void FrameIndexer::compress(const format::Encoded& encoded, bool starts_file,
                            std::vector<u8>& out) {
    note_context(encoded);
    if (open_size() != 0) {
        end_frame();
    }
    out.clear();
    std::size_t start = 0;
    for (const Frame& frame : whole_) {
        compress_for_search(Bytes(encoded.octets).subspan(start, frame.end - start), compressed_);
        if (!frame.hosts.empty() && (start != 0 || !starts_file)) {
            compressed_context_.clear();
            if (!frame.context.empty()) {
                compress_for_search(frame.context, compressed_context_);
            }
            FrameIndex{.frame_size = static_cast<u32>(compressed_.size()),
                       .earliest = frame.earliest,
                       .latest = frame.latest,
                       .hosts = frame.hosts,
                       .context = compressed_context_}
                .append_to(out);
        }
        append_bytes(out, compressed_);
        start = frame.end;
    }
}

void FrameIndexer::clear() {
    whole_.clear();
    open_ = {};
    hashes_.clear();
    pieces_noted_ = 0;
}

}  // namespace weir::drivers::file
