#include "format/netflow/flow_shuffler.hpp"

#include <immintrin.h>

#include <utility>

#include "core/prefetch.hpp"
#include "ipfix/iana.hpp"

namespace weir::format::netflow {

namespace {

/// Turns times into uptimes, and keeps their range. The start and the end are the two halves of a
/// vector.
class UptimeWriter {
public:
    explicit UptimeWriter(Millis boot) : boot_(boot) {}

    __m128i read(const u8* start, const u8* end) {
        const __m128i from_wire =
            _mm_setr_epi8(7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8);
        const __m128i times = _mm_set_epi64x(load_raw<i64>(end), load_raw<i64>(start));
        const __m128i uptimes = _mm_sub_epi64(_mm_shuffle_epi8(times, from_wire),
                                              _mm_set1_epi64x(static_cast<i64>(boot_)));
        lowest_ = _mm_min_epu32(lowest_, uptimes);
        highest_ = _mm_max_epu32(highest_, uptimes);
        backwards_ = _mm_or_si128(backwards_,
                                  _mm_cmpgt_epi64(uptimes, _mm_unpackhi_epi64(uptimes, uptimes)));
        return uptimes;
    }

    static void store(u8* at, __m128i uptimes) {
        const __m128i to_wire = _mm_setr_epi8(3, 2, 1, 0, 11, 10, 9, 8, 0, 0, 0, 0, 0, 0, 0, 0);
        store_raw(at, _mm_cvtsi128_si64(_mm_shuffle_epi8(uptimes, to_wire)));
    }

    /// A time that is beyond 32 bits, or before the boot, shows in the highest.
    WrittenUptimes written() const {
        const auto highest =
            std::max<u64>(_mm_extract_epi64(highest_, 0), _mm_extract_epi64(highest_, 1));
        return {.boot = boot_,
                .lowest = static_cast<u32>(_mm_cvtsi128_si32(lowest_)),
                .highest = _mm_cvtsi128_si32(backwards_) == 0 ? highest : never};
    }

private:
    Millis boot_;
    __m128i lowest_ = _mm_set1_epi32(-1);
    __m128i highest_ = _mm_setzero_si128();
    __m128i backwards_ = _mm_setzero_si128();  // a flow has ended before it started
};

}  // namespace

/// What a move writes beyond its own octets, the next move, the uptimes or the next record
/// overwrite.
template <std::size_t Count>
WrittenUptimes FlowShuffler::write_by_moves(const FlowShuffler& shuffler,
                                            std::span<const u8* const> records, Millis boot,
                                            u8* out) {
    constexpr std::size_t lookahead = 32;  // the frames have left the nearest cache by now
    const FlowShuffler own = shuffler;     // which the stores cannot alias
    UptimeWriter writer(boot);
    const auto fetch = [](const u8* record) {
        prefetch(record);
        prefetch(record + cache_line);
    };
    std::ranges::for_each(records.first(std::min(lookahead, records.size())), fetch);
    for (std::size_t i = 0; i < records.size(); ++i) {
        if (i + lookahead < records.size()) {
            fetch(records[i + lookahead]);
        }
        const u8* const record = records[i];
        const __m128i uptimes = writer.read(record + own.start_, record + own.end_);
        __m128i octets[Count];
#pragma GCC unroll 12
        for (std::size_t index = 0; index < Count; ++index) {
            octets[index] = load_raw<__m128i>(record + own.moves_[index].from);
        }
#pragma GCC unroll 12
        for (std::size_t index = 0; index < Count; ++index) {
            const Move& move = own.moves_[index];
            store_raw(out + move.to,
                      _mm_shuffle_epi8(octets[index], load_raw<__m128i>(move.order.data())));
        }
        out += own.size_;
        UptimeWriter::store(out - uptimes_size, uptimes);
    }
    return writer.written();
}

std::optional<FlowShuffler> FlowShuffler::bind(const process::Reshaping& reshaping,
                                               const ipfix::Layout& old) {
    static constexpr auto kernels = []<std::size_t... Less>(std::index_sequence<Less...>) {
        return std::array<Kernel, most_moves>{write_by_moves<Less + 1>...};
    }(std::make_index_sequence<most_moves>());

    const ipfix::Field* const start = old.find(ie::flowStartMilliseconds);
    const ipfix::Field* const end = old.find(ie::flowEndMilliseconds);
    if (start == nullptr || end == nullptr || !old.is_fixed() || old.is_options() ||
        reshaping.pieces().size() < 2 || reshaping.key_indicator() != nullptr) {
        return std::nullopt;
    }
    FlowShuffler shuffler;
    std::size_t count = 0;
    u16 to = 0;
    // The last piece is the room for the uptimes.
    for (const auto& piece : reshaping.pieces().first(reshaping.pieces().size() - 1)) {
        if (piece.kind != process::Reshaping::Piece::Kind::fields) {
            return std::nullopt;
        }
        for (u16 from = piece.first->offset; from < piece.last->offset + piece.last->length;
             ++from, ++to) {
            if (count == 0 || from >= shuffler.moves_[count - 1].from + width) {
                if (count == most_moves) {
                    return std::nullopt;
                }
                // No move reads beyond the record, whose times alone are as wide as one.
                shuffler.moves_[count++] = {.from = std::min<u16>(from, old.min_size() - width),
                                            .to = to};
            }
            Move& move = shuffler.moves_[count - 1];
            move.order[to - move.to] = static_cast<u8>(from - move.from);
        }
    }
    shuffler.start_ = start->offset;
    shuffler.end_ = end->offset;
    shuffler.size_ = reshaping.layout()->min_size();
    shuffler.kernel_ = kernels[count - 1];
    return shuffler;
}

}  // namespace weir::format::netflow
