#pragma once

#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <mutex>
#include <vector>

#include "core/types.hpp"

namespace weir::exporting {

/// The outgoing domains for which Weir has stated a sampling rate over UDP. Their collectors keep
/// it when the session, the output or Weir itself ends, so later flows that are not sampled must
/// say so. Others must not, as a collector may have a rate of its own for them.
class StatedRates : Pinned {
public:
    /// A key stands for a collector and one of its domains.
    bool contains(u64 key) const;
    void set(u64 key, bool is_sampled);

    /// Rises with each change.
    u64 version() const { return version_; }
    /// As docs/formats.md lays it out.
    std::vector<u8> encode() const;
    /// Throws `BadValue` if the content is damaged, or of a later version.
    void restore(Bytes content);

private:
    mutable std::mutex mutex_;
    absl::flat_hash_set<u64> keys_;
    std::atomic<u64> version_ = 0;
};

}  // namespace weir::exporting
