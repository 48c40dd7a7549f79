#pragma once

#include <deque>
#include <filesystem>
#include <functional>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "core/fill.hpp"
#include "deliver/session_mirror.hpp"
#include "deliver/spool.hpp"

namespace weir::deliver {

/// The messages of one output that its collector has not confirmed, in order. The oldest are in
/// memory, in a window. While there is a spool with unread items, all newer ones go to that.
class Backlog : Pinned {
public:
    struct Limits {
        u64 queue = 0;
        u64 spool = 0;
    };

    /// Without a directory there is no spool. Throws `Failure`.
    Backlog(const Limits& limits, const std::filesystem::path& directory,
            ipfix::LayoutPool& layouts, exporting::LossLedger& losses, CounterGroup& counters);

    /// False if there is no room, unless `forced`. Its templates are kept all the same.
    bool add(Bytes message, const exporting::Tally& tally, bool forced);

    /// The next to send, or null.
    const Item* next();
    void advance() { ++sent_; }

    /// The oldest that has been sent, or null.
    const Item* oldest_sent() const { return sent_ == 0 ? nullptr : &window_.front(); }
    void confirm();

    /// All that has been sent is to be sent again. Returns how many flow records that is.
    u64 rewind();

    /// What a collector needs for the oldest item.
    const SessionMirror& context() const { return confirmed_; }

    /// For the reliability statistics. The mirror has the message's templates.
    void enter_loss(Bytes message, const SessionMirror& mirror);

    /// Spools what has waited long, syncs, and sets the gauges.
    void tend(Millis now);

    /// Spools all that is left. What it cannot, it gives to `drop`.
    void close(const std::function<void(const exporting::Tally&)>& drop);

    bool has_flows() const { return flows_ != 0; }
    bool is_empty() const {
        return window_.empty() && overflow_.empty() && !(spool_ && spool_->has_unread());
    }
    bool is_half_full() const {
        return spool_ ? is_spool_failing_ || spool_->size() > limits_.spool / 2
                      : memory_ > limits_.queue / 2;
    }
    bool is_refusing() const { return is_refusing_; }

    /// When the oldest came of those that a crash would lose, or `never`.
    Millis unsafe_since() const;

private:
    void follow_newest(u32 domain, Bytes message);
    bool keep(std::vector<Item>& items, bool forced);
    void add_to_window(Item&& item);
    bool spill(bool forced);
    bool append_to_spool(std::vector<Item>& items, std::span<Item* const> more,
                         const SessionMirror& context, bool forced);
    void show_fill();

    Limits limits_;
    ipfix::LayoutPool& layouts_;
    exporting::LossLedger& losses_;
    Counter& spooled_;
    Counter& left_records_;
    Counter& left_options_;
    Counter& waiting_;
    Fill queue_fill_;
    Fill spool_fill_;
    std::optional<Spool> spool_;
    std::deque<Item> window_;
    std::vector<Item> overflow_;  // forced in behind a spool that cannot be written
    std::size_t sent_ = 0;
    std::size_t unspooled_ = 0;  // the newest of the window
    u64 memory_ = 0;
    u64 flows_ = 0;
    SessionMirror confirmed_;
    SessionMirror newest_;
    std::set<u32> owed_;       // domains of which templates or options were dropped
    std::set<u32> announced_;  // of which any were kept
    std::set<u32> ended_;      // whose withdrawals were dropped
    bool is_new_run_ = true;
    bool is_spool_failing_ = false;
    bool is_refusing_ = false;
    Millis unsynced_since_ = never;
    Millis next_attempt_ = 0;
};

}  // namespace weir::deliver
