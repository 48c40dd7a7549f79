#pragma once

#include <deque>
#include <filesystem>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "core/counters.hpp"
#include "core/descriptor.hpp"
#include "core/time.hpp"
#include "deliver/spool_format.hpp"

namespace weir::deliver {

/// A queue of entries on disk, in a row of numbered files.
class Spool : Pinned {
public:
    struct Records {
        u64 flows = 0;
        u64 options = 0;
    };

    struct Position {
        u64 file = 0;  // 0 for none
        u64 offset = 0;
    };

    using Visit = std::function<void(const spool_format::Entry& entry, Position end)>;

    /// Takes up what an earlier run has left. Throws `Failure`.
    Spool(std::filesystem::path directory, u64 limit, Counter& errors);

    /// Whether such a directory has any files, and whether some process has it open.
    static bool has_files(const std::filesystem::path& directory);
    static bool is_in_use(const std::filesystem::path& directory);

    u64 size() const { return size_; }
    bool has_unread() const {
        return !files_.empty() && (reading_ < files_.back().number || read_ < files_.back().size);
    }

    /// Those that are in it, and not done with.
    Records count();

    u64 device() const { return device_; }

    /// For entries, within the limit.
    u64 room() const { return limit_ - std::min(limit_, size_ + spool_format::head_size); }
    /// Whether the next entries begin a file, and so must bring all their context.
    bool begins_file() const { return !writing_.is_open() || files_.back().size >= file_size_; }
    u64 room_in_file() const {
        return std::max<u64>(file_size_ - (begins_file() ? 0 : files_.back().size), 1);
    }

    /// Writes all the entries or none, and returns where they start.
    std::optional<Position> append(Bytes entries);

    /// What has been written so far need not be read.
    void skip_to_end();

    /// Visits some of the next entries. Those that are done with come as context, and each file
    /// begins with a restart.
    void read(const Visit& visit);

    /// All up to here is done with.
    void release(Position end);

    /// Notes that on disk.
    void save_progress();

    /// Makes all that has been written last.
    bool sync();

private:
    struct File {
        u64 number = 0;
        u64 size = 0;
        u64 done = 0;
    };

    std::filesystem::path path_of(u64 number) const;
    void take_up(const std::filesystem::path& path, u64 number);
    u64 read_some(const File& file, u64 from, bool reports, const Visit& visit);
    void remove_first();
    void report(const std::filesystem::path& path, std::string_view cause);

    std::filesystem::path directory_;
    Descriptor lock_;
    u64 limit_;
    u64 file_size_;
    u64 device_ = 0;
    Counter& errors_;
    std::deque<File> files_;
    u64 next_number_ = 1;
    u64 size_ = 0;
    Descriptor writing_;
    u64 reading_ = 0;  // the number of a file,
    u64 read_ = 0;     // and how far
    bool has_progress_ = false;
    bool is_synced_ = true;
    Millis quiet_until_ = 0;
};

}  // namespace weir::deliver
