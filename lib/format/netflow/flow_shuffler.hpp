#pragma once

#include <array>
#include <optional>

#include "format/netflow/uptime.hpp"
#include "process/common/reshaping.hpp"

namespace weir::format::netflow {

/// The quick way to the usual v9 flows, which only leave fields out and end with their uptimes. It
/// takes one pass and moves 16 octets at a time, where a `Reshaper` takes a pass for each piece.
class FlowShuffler {
public:
    /// It may write so many octets behind the last record.
    static constexpr std::size_t slack = 16;

    /// Nothing unless the old records are fixed and not too long, and have both times in
    /// milliseconds.
    static std::optional<FlowShuffler> bind(const process::Reshaping& reshaping,
                                            const ipfix::Layout& old);

    /// Writes the new records back to back, with their uptimes since `boot`.
    WrittenUptimes write(std::span<const u8* const> records, Millis boot, u8* out) const {
        return kernel_(*this, records, boot, out);
    }

private:
    static constexpr std::size_t width = 16;
    static constexpr std::size_t most_moves = 12;

    struct Move {
        std::array<u8, width> order{};
        u16 from = 0;
        u16 to = 0;
    };

    using Kernel = WrittenUptimes (*)(const FlowShuffler&, std::span<const u8* const>, Millis, u8*);

    template <std::size_t Count>
    static WrittenUptimes write_by_moves(const FlowShuffler& shuffler,
                                         std::span<const u8* const> records, Millis boot, u8* out);

    std::array<Move, most_moves> moves_{};
    std::size_t start_ = 0;  // where an old record has its times
    std::size_t end_ = 0;
    std::size_t size_ = 0;  // of a new record
    Kernel kernel_ = nullptr;
};

}  // namespace weir::format::netflow
