#pragma once

#include <deque>
#include <filesystem>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "core/descriptor.hpp"
#include "deliver/spool_format.hpp"

namespace weir::deliver {

/// A queue of items on disk, in a row of numbered files.
class Spool : Pinned {
public:
    struct Records {
        u64 flows = 0;
        u64 options = 0;

        void add(const Item& item) {
            flows += item.kind == Item::Kind::message ? item.tally.records : 0;
            options += item.kind == Item::Kind::message ? item.tally.options_records : 0;
        }
    };

    /// Takes up what an earlier run has left. Throws `Failure`.
    Spool(std::filesystem::path directory, u64 limit, Counter& errors);

    u64 size() const { return size_; }
    bool has_unread() const {
        return !files_.empty() && (reading_ < files_.back().number || read_ < files_.back().size);
    }

    /// Those that are in it, and not done with.
    Records count();

    /// Whether the next items must begin with all the context that they need.
    bool wants_context() const { return !writing_.is_open() || files_.back().size >= file_size_; }

    /// Writes all the items or none, and tells each where it is. With `fresh` they start a file.
    /// Unless they are `forced`, they must fit the limit.
    bool append(std::span<Item* const> items, bool fresh, bool forced);

    /// What has been written so far need not be read.
    void skip_to_end();

    /// Appends some of the next items to `out`. Those that are done with come as context.
    void read(std::deque<Item>& out);

    /// It and all before it are done with.
    void release(const Item& item);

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
    u64 read_some(const File& file, u64 from, bool reports,
                  const std::function<void(Item&&)>& visit);
    void remove_first();
    void report(const std::filesystem::path& path, std::string_view cause);

    std::filesystem::path directory_;
    u64 limit_;
    u64 file_size_;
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
    std::vector<u8> buffer_;
};

}  // namespace weir::deliver
