#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <filesystem>
#include <optional>

#include "core/fill.hpp"
#include "deliver/account.hpp"
#include "deliver/spool.hpp"
#include "deliver/spool_codec.hpp"

namespace weir::deliver {

/// The messages of one output that its collector has not confirmed, in order. The oldest are in
/// memory, in a window. While there is a spool with unread messages, all newer ones go to that.
class Backlog : Pinned {
public:
    struct Limits {
        u64 queue = 0;
        u64 spool = 0;
    };

    /// Without a directory there is no spool. Throws `Failure`.
    Backlog(const Limits& limits, const std::filesystem::path& directory,
            const ipfix::Registry& registry, Account& account, CounterGroup& counters);

    /// Drops the message if there is no room, unless it is `forced`. Touches no disk.
    void add(exporting::Message&& message, bool forced);
    /// Whether `store` should come before the next `add`.
    bool has_batch() const { return unstored_ >= batch_size; }

    /// Whether the methods below would use the disk.
    bool needs_disk(Millis now) const;
    u64 device() const { return spool_->device(); }

    /// Spools what has found no room in memory, and drops what finds none there.
    void store();
    /// Spools what has waited long, and syncs.
    void tend(Millis now);

    /// The next to send, or null. It stays where it is until it is confirmed.
    const exporting::Message* next();
    void advance() { ++sent_; }
    bool has_sent() const { return sent_ != 0; }
    /// For the oldest that has been sent.
    void confirm();

    /// All that has been sent is to be sent again. Returns how many flow records that is.
    u64 rewind();

    /// Spools all that is left, or else drops it.
    void close();

    void show_fill();
    bool has_flows() const { return flows_ != 0; }
    bool is_empty() const {
        return window_.empty() && tail_.empty() && !(spool_ && spool_->has_unread());
    }
    bool is_half_full() const {
        return spool_ ? is_spool_failing_ || spool_->size() > limits_.spool / 2
                      : memory_ > limits_.queue / 2;
    }
    bool is_refusing() const { return is_refusing_; }

    /// When the oldest came of those that a crash would lose, or `never`.
    Millis unsafe_since() const;

private:
    static constexpr u64 batch_size = 1 << 20;

    struct Item {
        exporting::Message message;  // without data, it only marks progress in the spool
        Spool::Position end;         // if it is in the spool
        Millis since = 0;
        bool is_forced = false;
    };

    bool must_keep(const Item& item) const;
    void note_kept(const Item& item);
    void add_to_window(Item&& item);
    void drop(const Item& item);
    bool spill(bool forced);
    std::size_t write(std::deque<Item>& items, std::size_t first, bool forced);

    Limits limits_;
    Account& account_;
    Counter& spooled_;
    Counter& left_records_;
    Counter& left_options_;
    Counter& waiting_;
    exporting::QueueFill queue_fill_;
    Fill spool_fill_;
    std::optional<Spool> spool_;
    SpoolWriter writer_;
    SpoolReader reader_;
    std::deque<Item> window_;
    std::deque<Item> tail_;  // newer than all in the spool, and not yet written to it
    std::size_t sent_ = 0;
    std::size_t unspooled_ = 0;  // the newest of the window
    u64 memory_ = 0;             // of the window
    u64 unstored_ = 0;           // octets that have come to the tail since `store`
    u64 flows_ = 0;
    absl::flat_hash_set<u32> open_domains_;  // whose end the collector must learn
    bool is_spool_failing_ = false;
    bool is_refusing_ = false;
    Millis unsynced_since_ = never;
    Millis next_attempt_ = 0;
};

}  // namespace weir::deliver
