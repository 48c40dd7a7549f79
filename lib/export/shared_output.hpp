#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <mutex>

#include "export/loss_ledger.hpp"

namespace weir::exporting {

/// What the workers share of one output. They write it when a stream starts or ends, and on a loss.
class SharedOutput : Pinned {
public:
    /// A domain's sequence runs on when the domain comes back (RFC 6183 section 7), on any worker.
    void park_sequence(u32 domain, u32 sequence) {
        constexpr std::size_t remembered = 65536;
        const std::scoped_lock lock(mutex_);
        if (sequences_.size() >= remembered) {
            sequences_.clear();
        }
        sequences_[domain] = sequence;
    }

    u32 resume_sequence(u32 domain) {
        const std::scoped_lock lock(mutex_);
        const auto parked = sequences_.extract(domain);
        return parked ? parked.mapped() : 0;
    }

    /// A transport raises it when the collector may lack templates that count as sent.
    alignas(cache_line) std::atomic<u32> repeats_asked = 0;
    alignas(cache_line) LossLedger losses;

private:
    std::mutex mutex_;
    absl::flat_hash_map<u32, u32> sequences_;
};

}  // namespace weir::exporting
