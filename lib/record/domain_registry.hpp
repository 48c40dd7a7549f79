#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <mutex>
#include <vector>

#include "core/types.hpp"
#include "record/source.hpp"

namespace weir::record {

/// Keeps outgoing Observation Domain ids unique across all workers and outputs (RFC 7119 section
/// 3). Workers come here only when a session starts or ends.
class DomainRegistry : Pinned {
public:
    /// The origin's own id if that is free and not 0. Otherwise one derived from the origin, so
    /// that the exporter gets the same again after a restart.
    u32 acquire(const Origin& origin, const net::Address& sender);

    /// The id of a further domain for some of the flows of `domain`, which is the same for every
    /// output, and goes with that.
    u32 beside(u32 domain, std::size_t index);

    /// False if the id is taken.
    bool reserve(u32 domain, const net::Address& sender);

    /// The id stays with its sender until many more have been released. Collectors still have its
    /// templates, and another worker's messages could overtake its last.
    void release(u32 domain);

private:
    struct Tenancy {
        net::Address sender;
        u64 release = 0;  // its number, or 0 while the id is in use
        std::vector<u32> beside;
    };

    bool take(u32 domain, const net::Address& sender);

    std::mutex mutex_;
    absl::flat_hash_map<u32, Tenancy> tenancies_;
    std::deque<u32> released_;
    u64 releases_ = 0;
};

}  // namespace weir::record
