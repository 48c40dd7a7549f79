#pragma once

#include <deque>
#include <string>

#include "core/cursor.hpp"
#include "core/text.hpp"
#include "net/address.hpp"

namespace weir::drivers::socket {

/// Datagrams that have been read while no worker could take them, in blocks that can go to another
/// process. Each has its sender's address and port, and its size, before it.
class DatagramBacklog {
public:
    bool is_empty() const { return blocks_.empty(); }
    /// Beyond that the socket's own buffer has to do, whose drops are counted.
    bool is_full() const { return blocks_.size() >= (std::size_t{1} << 30) / block_size; }

    void push(const net::Endpoint& sender, Bytes payload) {
        if (blocks_.empty() || blocks_.back().size() + head_size + payload.size() > block_size) {
            blocks_.emplace_back().reserve(block_size);
        }
        std::array<u8, head_size> head{};
        sender.address.store_v6(head.data());
        store16(&head[16], sender.port);
        store16(&head[18], static_cast<u16>(payload.size()));
        blocks_.back().append(as_text(head)).append(as_text(payload));
    }

    /// Calls `visit(sender, payload)` for those of the oldest block.
    template <class Visit>
    void pop_some(Visit visit) {
        for (Cursor in(as_bytes(blocks_.front())); in.rest().size() >= head_size;) {
            const net::Endpoint sender{.address = net::Address::load_v6(in.take(16).data()),
                                       .port = in.read16()};
            visit(sender, in.take(in.read16()));
        }
        blocks_.pop_front();
    }

    std::deque<std::string>& blocks() { return blocks_; }

private:
    static constexpr std::size_t head_size = 20;
    static constexpr std::size_t block_size = 128 << 10;

    std::deque<std::string> blocks_;
};

}  // namespace weir::drivers::socket
