#pragma once

#include <rte_mbuf.h>

#include <algorithm>

#include "core/types.hpp"

namespace weir::drivers::dpdk {

/// A buffer with one datagram's payload, which the frames of its copies have as their second
/// segment. Its references are counted in advance, so that handing one out is no atomic operation.
class SharedPayload : Pinned {
public:
    SharedPayload() = default;
    ~SharedPayload() { release(); }

    bool has_reference() const { return left_ > 1; }

    /// Takes a fresh buffer in place of the last.
    void fill(rte_mbuf* buffer, Bytes payload) {
        constexpr u16 references = 1024;
        release();
        std::copy_n(payload.data(), payload.size(), rte_pktmbuf_mtod(buffer, u8*));
        buffer->pkt_len = buffer->data_len = static_cast<u16>(payload.size());
        rte_mbuf_refcnt_set(buffer, references);
        buffer_ = buffer;
        left_ = references;
    }

    /// There must be a reference. Freeing the frame gives it back.
    void chain_to(rte_mbuf* frame) {
        frame->next = buffer_;
        frame->nb_segs = 2;
        --left_;
    }

private:
    void release() {
        if (buffer_ != nullptr) {
            rte_mbuf_refcnt_update(buffer_, static_cast<std::int16_t>(1 - left_));
            rte_pktmbuf_free_seg(buffer_);
        }
    }

    rte_mbuf* buffer_ = nullptr;
    u16 left_ = 0;  // references, of which one is its own
};

}  // namespace weir::drivers::dpdk
