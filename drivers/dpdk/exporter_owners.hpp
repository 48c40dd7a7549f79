#pragma once

#include <atomic>
#include <vector>

#include "net/address.hpp"

namespace weir::drivers::dpdk {

/// Keeps each exporter with the reader that it first came to, whatever a card's hash does with its
/// other ports and its fragments. Exporters that share a slot share a reader, which costs only a
/// handover.
class ExporterOwners {
public:
    /// `candidate` becomes the owner if there is none yet.
    u32 owner_of(const net::Address& exporter, u32 candidate) {
        std::atomic<u16>& slot = slots_[spread(exporter.hash(), slot_count)];
        u16 owner = slot.load(std::memory_order_relaxed);
        if (owner == 0) [[unlikely]] {
            if (slot.compare_exchange_strong(owner, static_cast<u16>(candidate + 1),
                                             std::memory_order_relaxed)) {
                return candidate;
            }
        }
        return owner - 1U;
    }

private:
    static constexpr u32 slot_count = 1 << 18;

    std::vector<std::atomic<u16>> slots_ = decltype(slots_)(slot_count);  // the owner plus 1
};

}  // namespace weir::drivers::dpdk
