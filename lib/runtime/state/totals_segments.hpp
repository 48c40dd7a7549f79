#pragma once

#include <deque>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "core/counters.hpp"
#include "core/descriptor.hpp"
#include "process/common/totals_format.hpp"

namespace weir::runtime {

/// The files of the journal of flows' totals. Each holds a copy of all flows, mixed with the
/// changes since that was begun. For one thread at a time.
class TotalsSegments {
public:
    using Paths = std::vector<std::filesystem::path>;
    using Files = std::vector<std::shared_ptr<const Descriptor>>;

    explicit TotalsSegments(std::filesystem::path directory) : directory_(std::move(directory)) {}

    /// Those of earlier runs, the oldest first, which point into `contents`. A damaged one is
    /// reported and set aside, and its sound part is still given.
    std::vector<process::TotalsSegment> read(std::deque<std::string>& contents, Counter& damaged);

    bool is_empty() const { return segments_.empty(); }

    /// It has no file until there is something to append.
    void begin(std::vector<u8> head);
    /// False, with errno set, if it failed. The file is then as before.
    bool append(Bytes flows, const process::CommittedArrivals& committed);

    const std::filesystem::path& path() const { return segments_.back().path; }
    u64 size() const { return size_; }

    Files take_unsynced() { return std::exchange(unsynced_, {}); }
    /// Those that the latest makes needless, once its copy is written. Unless that is synced too,
    /// the last that was stays.
    Paths take_superseded(bool is_synced);

private:
    struct Segment {
        std::filesystem::path path;
        bool is_synced = false;
    };

    bool open();

    std::filesystem::path directory_;
    std::deque<Segment> segments_;
    u64 last_number_ = 0;
    std::vector<u8> head_;
    std::shared_ptr<const Descriptor> file_;
    u64 size_ = 0;
    Files unsynced_;  // directories too
};

}  // namespace weir::runtime
