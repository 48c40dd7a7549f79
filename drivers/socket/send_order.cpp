#include "drivers/socket/send_order.hpp"

#include <algorithm>
#include <utility>

namespace weir::drivers::socket {
namespace {

/// Those with a spoofed port go through a raw socket, and an empty segment would vanish.
bool may_join(const format::Piece& first, std::size_t count, const format::Piece& piece) {
    return piece.sender == first.sender && (first.sender_port | piece.sender_port) == 0 &&
           piece.size != 0 && piece.size <= first.size && count < SendOrder::most_segments &&
           (count * first.size) + piece.size <= SendOrder::most_octets;
}

}  // namespace

std::span<const SendOrder::Datagram> SendOrder::arrange(std::span<const format::Piece> pieces) {
    groups_.clear();
    group_of_.clear();
    first_of_size_.clear();
    latest_of_stream_.clear();
    u32 barrier = 0;
    for (const format::Piece& piece : pieces) {
        if (piece.has_context()) {
            barrier = static_cast<u32>(groups_.size());
        }
        u32& latest = latest_of_stream_[piece.stream()];
        latest = choose_group(piece, std::max(latest, barrier));
        group_of_.push_back(latest);
        ++groups_[latest].count;
    }
    u32 position = 0;
    for (Group& group : groups_) {
        group.position = std::exchange(position, position + group.count);
    }
    order_.resize(pieces.size());
    for (u32 index = 0, offset = 0; index < pieces.size(); offset += pieces[index++].size) {
        order_[groups_[group_of_[index]].position++] = {.piece = index, .offset = offset};
    }
    count_segments(pieces);
    return order_;
}

/// The first that will do, as that leaves the stream's next datagram the most choice.
u32 SendOrder::choose_group(const format::Piece& piece, u32 earliest) {
    const auto fresh = static_cast<u32>(groups_.size());
    const auto [first, is_new] = first_of_size_.try_emplace(piece.size, fresh);
    for (u32 at = first->second; !is_new; at = groups_[at].next_of_size) {
        if (at >= earliest && may_join(*groups_[at].first, groups_[at].count, piece)) {
            return at;
        }
        if (groups_[at].next_of_size == 0) {
            groups_[at].next_of_size = fresh;
            break;
        }
    }
    groups_.push_back({.first = &piece});
    return fresh;
}

/// A run of one size also takes a shorter datagram along, if that comes next.
void SendOrder::count_segments(std::span<const format::Piece> pieces) {
    const auto piece_at = [&](u32 at) -> const format::Piece& { return pieces[order_[at].piece]; };
    for (u32 begin = 0; begin < order_.size();) {
        u32 end = begin + 1;
        while (end < order_.size() && piece_at(end - 1).size == piece_at(begin).size &&
               may_join(piece_at(begin), end - begin, piece_at(end))) {
            ++end;
        }
        for (; begin < end; ++begin) {
            order_[begin].segments = end - begin;
        }
    }
}

}  // namespace weir::drivers::socket
