#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <type_traits>
#include <utility>

#include "core/digest.hpp"
#include "core/prefetch.hpp"
#include "core/time.hpp"
#include "process/common/flow_index.hpp"
#include "process/common/timing_wheel.hpp"

namespace weir::process {

/// The table of every step that remembers flows: values by digest, each with a deadline. No call
/// takes long, as all its parts grow by degrees. Only `add` may move an entry.
///
/// Entries wait for their deadline on a timing wheel. Putting a deadline off costs nothing: the
/// entry is filed again when its old time comes.
template <class Value>
class FlowTable {
    static constexpr std::size_t head_size = sizeof(Digest) + sizeof(Millis) + (2 * sizeof(u32));

public:
    /// One that fits a cache line has one to itself.
    struct alignas(head_size + sizeof(Value) <= cache_line ? cache_line : alignof(Digest)) Entry {
        Digest key;
        Millis deadline = 0;  // may be put off, but not brought forward
        u32 number = 0;       // from 1, and no higher than the table's size has been
        u32 next = 0;         // the pool's
        Value value{};        // a new entry has its predecessor's, so that memory is reused
    };

    static constexpr std::size_t octets_per_entry =
        sizeof(Entry) + FlowIndex::octets_per_entry + sizeof(u32);

    /// For a caller that has nothing to prefetch.
    struct Nothing {
        void operator()(const auto& /*subject*/) const {}
    };

    /// Entries expire at most a five-hundredth of `usual_wait` late.
    explicit FlowTable(Millis usual_wait) : grain_(grain_for(usual_wait)) {}

    std::size_t size() const { return index_.size(); }

    /// Calls `visit(i)` for each of `count` keys, which `key_of(i)` gives. Meanwhile it asks for
    /// the memory of those that follow: first the bucket, then the likeliest entry, along with what
    /// `beside(number)` asks for, and then what `behind(value)` does.
    template <class KeyOf, class Visit, class Beside = Nothing, class Behind = Nothing>
    void for_each_key(std::size_t count, const KeyOf& key_of, const Visit& visit,
                      const Beside& beside = {}, const Behind& behind = {}) {
        constexpr std::size_t lead = 12;  // of one stage over the next
        constexpr std::size_t stages = std::is_same_v<Behind, Nothing> ? 2 : 3;
        std::array<u32, 16> guesses{};
        // Before its stage begins, a position wraps round to beyond `count`.
        for (std::size_t step = 0; step < count + (stages * lead) && count != 0; ++step) {
            if (step < count) {
                prefetch(index_.place_of(hash_of(key_of(step))));
            }
            if (const std::size_t at = step - lead; at < count) {
                const u32 number = guesses[at % guesses.size()] = index_.guess(hash_of(key_of(at)));
                prefetch_entry(number);
                beside(number);
            }
            if (const std::size_t at = step - (2 * lead); stages == 3 && at < count) {
                behind(entries_[guesses[at % guesses.size()]].value);
            }
            if (const std::size_t at = step - (stages * lead); at < count) {
                visit(at);
            }
        }
    }

    /// It may be past its deadline.
    Entry* find(const Digest& key) {
        ++owed_;
        Entry* entry = nullptr;
        const auto has_key = [&](u32 number) { return (entry = &entries_[number])->key == key; };
        return index_.find(hash_of(key), has_key) == 0 ? nullptr : entry;
    }

    /// For a walk through all entries, from number 1 until this gives null. One that has been
    /// removed has the deadline 0.
    const Entry* numbered(u32 number) const {
        return number < entries_.end() ? &entries_[number] : nullptr;
    }

    /// The key must be new.
    Entry& add(const Digest& key, Millis now, Millis deadline) {
        tick_ = size() == 0 ? now / grain_ : tick_;
        const u32 number = entries_.allocate();
        Entry& entry = entries_[number];
        entry.key = key;
        entry.deadline = deadline;
        entry.number = number;
        index_.add(hash_of(key), number);
        file(entry, tick_);
        return entry;
    }

    /// Removes a slice of the entries whose deadline is at or before `now`, after `visit` has seen
    /// each. The slice keeps pace with the look-ups. Returns whether more may be due.
    /// `ahead(entry)` may ask for the memory that `visit` will need.
    template <class Visit, class Ahead = Nothing>
    bool expire(Millis now, const Visit& visit, const Ahead& ahead = {}) {
        constexpr std::size_t fewest = 128;
        constexpr std::size_t most = 1024;
        std::size_t left = std::min(fewest + std::exchange(owed_, 0), most);
        const u64 last_tick = now == never ? tick_ + wheel_size : now / grain_;
        if (last_tick >= tick_ + (2 * wheel_size)) {
            tick_ +=
                (((last_tick - tick_) / wheel_size) - 1) * wheel_size;  // one turn sees them all
        }
        while (size() != 0 && tick_ <= last_tick) {
            if (wheel_.is_empty(tick_)) {
                ++tick_;
            } else if (left == 0) {
                return true;
            } else {
                left -= expire_some(now, left, visit, ahead);
            }
        }
        return false;
    }

    /// Removes one of the entries that are due first. There must be one.
    template <class Visit>
    void evict(const Visit& visit) {
        // Entries that were put off get a few chances to make way.
        for (unsigned chances = 8;; --chances) {
            evicted_tick_ = std::clamp(evicted_tick_, tick_, tick_ + wheel_size - 1);
            while (wheel_.is_empty(evicted_tick_)) {
                evicted_tick_ = evicted_tick_ + 1 == tick_ + wheel_size ? tick_ : evicted_tick_ + 1;
            }
            u32 number = 0;
            wheel_.pop(evicted_tick_, {&number, 1});
            Entry& entry = entries_[number];
            if (chances == 0 || entry.deadline <= evicted_tick_ * grain_) {
                remove(entry, visit);
                return;
            }
            file(entry, tick_);
        }
    }

private:
    static constexpr u64 wheel_size = TimingWheel::ticks;

    /// One that divides a second, or else whole seconds, so that replays expire on the dot.
    static Millis grain_for(Millis wait) {
        Millis grain = (wait / (wheel_size - 48)) + 1;
        while (second % grain != 0 && grain % second != 0) {
            ++grain;
        }
        return grain;
    }

    static u32 hash_of(const Digest& key) { return static_cast<u32>(key.low); }

    void prefetch_entry(u32 number) const {
        const Entry* const entry = &entries_[number];
        prefetch(entry);
        if constexpr (sizeof(Entry) > cache_line) {
            prefetch(reinterpret_cast<const u8*>(entry + 1) - 1);
        }
    }

    void file(const Entry& entry, u64 earliest) {
        const u64 tick =
            std::clamp((entry.deadline + grain_ - 1) / grain_, earliest, tick_ + wheel_size - 1);
        wheel_.push(tick, entry.number);
        evicted_tick_ = std::min(evicted_tick_, tick);
    }

    /// Looks at up to `most` entries of the present tick, in passes whose misses overlap. Returns
    /// at how many.
    template <class Visit, class Ahead>
    std::size_t expire_some(Millis now, std::size_t most, const Visit& visit, const Ahead& ahead) {
        std::array<u32, 128> numbers;
        const std::span<u32> room = std::span(numbers).first(std::min(most, numbers.size()));
        std::size_t count = 0;
        while (count < room.size() && !wheel_.is_empty(tick_)) {
            count += wheel_.pop(tick_, room.subspan(count));
        }
        std::ranges::for_each(room.first(count), [this](u32 number) { prefetch_entry(number); });
        std::size_t due = 0;
        for (const u32 number : room.first(count)) {
            if (const Entry& entry = entries_[number]; entry.deadline > now) {
                file(entry, tick_ + 1);
            } else {
                prefetch(index_.place_of(hash_of(entry.key)));
                ahead(entry);
                numbers[due++] = number;
            }
        }
        std::ranges::for_each(room.first(due), [&](u32 each) { remove(entries_[each], visit); });
        return count;
    }

    template <class Visit>
    void remove(Entry& entry, const Visit& visit) {
        visit(entry);
        entry.deadline = 0;
        index_.remove(hash_of(entry.key), entry.number);
        entries_.free(entry.number);
    }

    Millis grain_;
    NumberedPool<Entry> entries_;
    FlowIndex index_;
    TimingWheel wheel_;
    std::size_t owed_ = 0;  // look-ups since the last `expire`
    u64 tick_ = 0;          // the next to be looked at
    u64 evicted_tick_ = 0;  // none before it has entries
};

}  // namespace weir::process
