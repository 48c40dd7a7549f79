#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>
#include <vector>

#include "format/encoder.hpp"

namespace weir::drivers::socket {

/// Orders datagrams for UDP segmentation offload, which takes many down the kernel's stack as one
/// if they have the same size. Those of a stream keep their order, and none passes one with
/// context.
class SendOrder {
public:
    static constexpr std::size_t most_segments = 64;
    static constexpr std::size_t most_octets = 65'507;

    struct Datagram {
        u32 piece;
        u32 offset;    // of its octets
        u32 segments;  // that can go together from here on; only the last may be shorter
    };

    /// The result lasts until the next call.
    std::span<const Datagram> arrange(std::span<const format::Piece> pieces);

private:
    struct Group {
        const format::Piece* first;
        u32 count = 0;
        u32 next_of_size = 0;  // 0 for none
        u32 position = 0;
    };

    u32 choose_group(const format::Piece& piece, u32 earliest);
    void count_segments(std::span<const format::Piece> pieces);

    std::vector<Group> groups_;
    std::vector<u32> group_of_;  // by piece
    absl::flat_hash_map<u32, u32> first_of_size_;
    absl::flat_hash_map<u64, u32> latest_of_stream_;
    std::vector<Datagram> order_;
};

}  // namespace weir::drivers::socket
