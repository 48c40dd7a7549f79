#pragma once

#include <absl/container/flat_hash_map.h>

#include <mutex>
#include <set>
#include <utility>

#include "export/loss_ledger.hpp"
#include "export/resting_ids.hpp"
#include "export/sequences.hpp"

namespace weir::exporting {

/// What the workers share of one output. They write it when a stream starts or ends, and on a loss.
class SharedOutput : Pinned {
public:
    /// A domain's sequence runs on when the domain comes back (RFC 6183 section 7), on any worker.
    void park_sequence(u64 stream, u32 sequence) {
        constexpr std::size_t remembered = 65536;
        const std::scoped_lock lock(mutex_);
        if (sequences_.size() >= remembered) {
            sequences_.clear();
        }
        sequences_[stream] = sequence;
    }

    u32 resume_sequence(u64 stream) {
        const std::scoped_lock lock(mutex_);
        const auto parked = sequences_.extract(stream);
        return parked ? parked.mapped() : 0;
    }

    Sequences parked_sequences() {
        const std::scoped_lock lock(mutex_);
        return {.by_stream = {sequences_.begin(), sequences_.end()}};
    }

    /// The ids of a domain rest until it comes back. With too many in all, those of the other
    /// domains are forgotten.
    void park_ids(u64 stream, RestingIds ids) {
        constexpr std::size_t remembered = 65536;
        if (ids.size() == 0) {
            return;
        }
        const std::scoped_lock lock(mutex_);
        if (resting_count_ + ids.size() > remembered) {
            resting_.clear();
            resting_count_ = 0;
        }
        RestingIds& parked = resting_[stream];
        resting_count_ = resting_count_ - parked.size() + ids.size();
        parked = std::move(ids);
    }

    RestingIds resume_ids(u64 stream) {
        const std::scoped_lock lock(mutex_);
        auto parked = resting_.extract(stream);
        if (!parked) {
            return {};
        }
        resting_count_ -= parked.mapped().size();
        return std::move(parked.mapped());
    }

    struct Claim {
        u32 domain;
        bool is_shared;
    };

    /// The first of these ids, or else the next one, that no other stream has under the same
    /// address. Ids beyond `largest` are folded into the upper half of the range. Where that range
    /// is small and crowded, the search gives up, and two streams share an id.
    Claim claim_domain(const net::Address& sender, u32 wanted, u32 otherwise, u32 largest) {
        constexpr unsigned most_tries = 4096;
        const auto folded = [largest](u32 id) {
            return id <= largest ? id : ((id ^ (id >> 16)) & largest) | (largest - (largest / 2));
        };
        const std::scoped_lock lock(mutex_);
        Claim claim{.domain = folded(wanted), .is_shared = false};
        otherwise = folded(otherwise);
        for (unsigned tries = 0; !claim.is_shared && claimed_.contains({sender, claim.domain});) {
            claim.is_shared = ++tries > most_tries && largest != ~u32{0};
            claim.domain = claim.is_shared ? claim.domain : otherwise++ & largest;
        }
        claimed_.emplace(sender, claim.domain);
        return claim;
    }
    void release_domain(const net::Address& sender, u32 domain) {
        const std::scoped_lock lock(mutex_);
        claimed_.extract({sender, domain});
    }

    alignas(cache_line) LossLedger losses;

private:
    std::mutex mutex_;
    absl::flat_hash_map<u64, u32> sequences_;
    absl::flat_hash_map<u64, RestingIds> resting_;
    std::multiset<std::pair<net::Address, u32>> claimed_;
    std::size_t resting_count_ = 0;
};

}  // namespace weir::exporting
