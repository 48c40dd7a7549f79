#include "drivers/file/time_window.hpp"

#include <fcntl.h>

#include <array>
#include <vector>

#include "core/descriptor.hpp"
#include "drivers/file/compression.hpp"
#include "export/template_map.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/wire.hpp"

namespace weir::drivers::file {
namespace {

constexpr u16 record_size = 17;

/// All between the message's header and its record.
std::vector<u8> usual_sets() {
    constexpr u16 id = exporting::TemplateMap::void_id;
    const std::vector<u8> definition =
        ipfix::encode_definition(std::to_array<ipfix::FieldSpec>({{ie::sessionScope, 1},
                                                                  {ie::minFlowStartMilliseconds, 8},
                                                                  {ie::maxFlowEndMilliseconds, 8}}),
                                 1);
    std::vector<u8> sets;
    append_uint(sets, 2, ipfix::options_template_set);
    append_uint(sets, 2, ipfix::set_header_size + sizeof id + definition.size());
    append_uint(sets, 2, id);
    append_bytes(sets, definition);
    append_uint(sets, 2, id);
    append_uint(sets, 2, ipfix::set_header_size + record_size);
    return sets;
}

std::optional<TimeWindow> window_at_end(Bytes octets) {
    static const std::vector<u8> sets = usual_sets();
    const std::size_t size = ipfix::header_size + sets.size() + record_size;
    const Bytes message = octets.last(std::min(size, octets.size()));
    if (ipfix::message_length(message) != size ||
        !std::ranges::equal(message.subspan(ipfix::header_size, sets.size()), sets)) {
        return std::nullopt;
    }
    return TimeWindow{
        .flows = {.earliest = load64(&message[size - 16]), .latest = load64(&message[size - 8])},
        .export_time = ipfix::Header::load(message.data()).export_time * second};
}

}  // namespace

/// In a compressed file, the window has the last frame to itself.
std::optional<TimeWindow> TimeWindow::read(const std::filesystem::path& path) {
    std::array<u8, 256> stored{};
    const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    const off_t start = std::max<off_t>(lseek(file.get(), 0, SEEK_END) - std::ssize(stored), 0);
    const ssize_t size = pread(file.get(), stored.data(), stored.size(), start);
    const Bytes tail = Bytes(stored).first(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
    for (std::size_t length = 1; length <= tail.size(); ++length) {
        Bytes frame = tail.last(length);
        if (const config::Compression method = compression_of(frame);
            method != config::Compression::none) {
            std::array<u8, 256> plain{};
            std::span<u8> room = plain;
            const std::unique_ptr<Decompressor> decompressor = Decompressor::make(method);
            if (decompressor->advance(frame, room) && decompressor->is_between_frames &&
                frame.empty()) {
                return window_at_end(Bytes(plain).first(plain.size() - room.size()));
            }
        }
    }
    return window_at_end(tail);
}

}  // namespace weir::drivers::file
