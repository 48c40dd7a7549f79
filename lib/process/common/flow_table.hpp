#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <span>
#include <utility>
#include <vector>

#include "core/digest.hpp"
#include "core/pages.hpp"
#include "core/prefetch.hpp"
#include "core/time.hpp"

namespace weir::process {

/// The table of every step that remembers flows: values by digest, each with a deadline. No call
/// takes long, as the index grows a bucket at a time (linear hashing) and entries never move.
///
/// Entries wait for their deadline on a timing wheel. Putting a deadline off costs nothing: the
/// entry is filed again when its old time comes.
template <class Value>
class FlowTable {
public:
    struct Entry {
        Digest key;
        Millis deadline = 0;  // may be put off, but not brought forward
        u32 next_in_bucket = 0;
        u32 next_due = 0;
        Value value{};  // a new entry has its predecessor's, so that memory is reused
    };

    /// Entries expire at most a five-hundredth of `usual_wait` late.
    explicit FlowTable(Millis usual_wait) : grain_(grain_for(usual_wait)) {
        entries_.append();  // number 0 stands for none
        buckets_.append();
    }

    std::size_t size() const { return size_; }

    /// Asks for the memory that finding these keys will need. `key_of(i)` gives each.
    template <class KeyOf>
    void prefetch(std::size_t count, const KeyOf& key_of) {
        for (std::size_t i = 0; i < count; ++i) {
            weir::prefetch(&bucket_of(key_of(i)));
        }
        for (std::size_t i = 0; i < count; ++i) {
            const Entry& first = entries_[bucket_of(key_of(i))];
            for (std::size_t offset = 0; offset < sizeof(Entry) + cache_line - 8;
                 offset += cache_line) {
                weir::prefetch(reinterpret_cast<const u8*>(&first) +
                               std::min(offset, sizeof(Entry) - 1));
            }
        }
        for (std::size_t i = 0; i < count; ++i) {
            const Entry& first = entries_[bucket_of(key_of(i))];
            weir::prefetch(&entries_[first.key == key_of(i) ? 0 : first.next_in_bucket]);
        }
    }

    /// Then has `further(value)` ask for what the likeliest value of each key points to.
    template <class KeyOf, class Further>
    void prefetch(std::size_t count, const KeyOf& key_of, const Further& further) {
        prefetch(count, key_of);
        for (std::size_t i = 0; i < count; ++i) {
            const Entry& first = entries_[bucket_of(key_of(i))];
            further((first.key == key_of(i) ? first : entries_[first.next_in_bucket]).value);
        }
    }

    /// It may be past its deadline.
    Entry* find(const Digest& key) {
        ++owed_;
        u32 number = bucket_of(key);
        while (number != 0 && entries_[number].key != key) {
            number = entries_[number].next_in_bucket;
        }
        return number == 0 ? nullptr : &entries_[number];
    }

    /// The key must be new.
    Entry& add(const Digest& key, Millis now, Millis deadline) {
        tick_ = size_ == 0 ? now / grain_ : tick_;
        if (++size_ * 2 > buckets_.size()) {
            split_bucket();
            split_bucket();
        }
        const u32 number =
            spare_ == 0 ? entries_.append() : std::exchange(spare_, entries_[spare_].next_due);
        Entry& entry = entries_[number];
        entry.key = key;
        entry.deadline = deadline;
        entry.next_in_bucket = std::exchange(bucket_of(key), number);
        file(number, tick_);
        return entry;
    }

    /// Removes a slice of the entries whose deadline is at or before `now`, after `visit` has seen
    /// each. The slice keeps pace with the look-ups. Returns whether more may be due.
    template <class Visit>
    bool expire(Millis now, const Visit& visit) {
        constexpr std::size_t fewest = 128;
        constexpr std::size_t most = 1024;
        const std::size_t slice = std::min(fewest + std::exchange(owed_, 0), most);
        const u64 last_tick = now == never ? tick_ + wheel_size : now / grain_;
        if (last_tick >= tick_ + (2 * wheel_size)) {
            tick_ +=
                (((last_tick - tick_) / wheel_size) - 1) * wheel_size;  // one turn sees them all
        }
        std::array<u32, 32> due;
        std::size_t count = 0;
        bool has_more = false;
        for (std::size_t done = 0; size_ != count && tick_ <= last_tick && !has_more;) {
            if (wheel_[tick_ % wheel_size].first == 0) {
                ++tick_;
            } else if (done++ == slice) {
                has_more = true;
            } else if (const u32 number = pop(tick_); entries_[number].deadline > now) {
                file(number, tick_ + 1);
            } else if (due[count++] = number; count == due.size()) {
                remove_all({due.data(), std::exchange(count, 0)}, visit);
            }
        }
        remove_all({due.data(), count}, visit);
        return has_more;
    }

    /// Removes one of the entries that are due first. There must be one.
    template <class Visit>
    void evict(const Visit& visit) {
        // Entries that were put off get a few chances to make way.
        for (unsigned chances = 8;; --chances) {
            evicted_tick_ = std::clamp(evicted_tick_, tick_, tick_ + wheel_size - 1);
            while (wheel_[evicted_tick_ % wheel_size].first == 0) {
                evicted_tick_ = evicted_tick_ + 1 == tick_ + wheel_size ? tick_ : evicted_tick_ + 1;
            }
            const u32 number = pop(evicted_tick_);
            if (chances == 0 || entries_[number].deadline <= evicted_tick_ * grain_) {
                remove(number, visit);
                return;
            }
            file(number, tick_);
        }
    }

private:
    static constexpr u64 wheel_size = 2048;

    /// Grows by chunks, the first of which are small, as most tables stay so.
    template <class T>
    class Chunks {
    public:
        T& operator[](u32 number) {
            const auto chunk = static_cast<u32>(std::bit_width(std::min(number, largest)));
            return number < largest ? chunks_[chunk][number - ((1U << chunk) >> 1)]
                                    : chunks_[chunk - 1 + (number / largest)][number % largest];
        }
        u32 size() const { return size_; }
        u32 append() {
            if (size_ == capacity_) {
                const u32 more = std::clamp(size_, 1U, largest);
                chunks_.emplace_back().reserve(more);
                capacity_ += more;
            }
            chunks_.back().emplace_back();
            return size_++;
        }

    private:
        static constexpr u32 largest = 1 << 19;

        std::vector<std::vector<T, PageAllocator<T>>> chunks_;
        u32 size_ = 0;
        u32 capacity_ = 0;
    };

    struct Queue {
        u32 first = 0;
        u32 last = 0;
    };

    /// One that divides a second, or else whole seconds, so that replays expire on the dot.
    static Millis grain_for(Millis wait) {
        Millis grain = (wait / (wheel_size - 48)) + 1;
        while (second % grain != 0 && grain % second != 0) {
            ++grain;
        }
        return grain;
    }

    u32& bucket_of(const Digest& key) {
        const u32 index = static_cast<u32>(key.low) & mask_;
        return buckets_[index < buckets_.size() ? index : index & (mask_ >> 1)];
    }

    void split_bucket() {
        constexpr u32 lookahead = 16;
        const u32 fresh = buckets_.append();
        mask_ = std::bit_ceil(fresh + 1) - 1;
        const u32 old = fresh & (mask_ >> 1);
        weir::prefetch(&entries_[buckets_[std::min(old + lookahead, fresh)]]);
        for (u32 number = std::exchange(buckets_[old], 0); number != 0;) {
            Entry& entry = entries_[number];
            number =
                std::exchange(entry.next_in_bucket, std::exchange(bucket_of(entry.key), number));
        }
    }

    void file(u32 number, u64 earliest) {
        Entry& entry = entries_[number];
        const u64 tick =
            std::clamp((entry.deadline + grain_ - 1) / grain_, earliest, tick_ + wheel_size - 1);
        Queue& queue = wheel_[tick % wheel_size];
        entry.next_due = 0;
        (queue.first == 0 ? queue.first : entries_[queue.last].next_due) = number;
        queue.last = number;
        evicted_tick_ = std::min(evicted_tick_, tick);
    }

    u32 pop(u64 tick) {
        u32& first = wheel_[tick % wheel_size].first;
        weir::prefetch(&entries_[entries_[first].next_due]);
        return std::exchange(first, entries_[first].next_due);
    }

    /// Together, so that their misses in the index overlap.
    template <class Visit>
    void remove_all(std::span<const u32> numbers, const Visit& visit) {
        prefetch(numbers.size(), [&](std::size_t i) { return entries_[numbers[i]].key; });
        for (const u32 number : numbers) {
            remove(number, visit);
        }
    }

    template <class Visit>
    void remove(u32 number, const Visit& visit) {
        Entry& entry = entries_[number];
        u32* link = &bucket_of(entry.key);
        weir::prefetch(link);
        visit(entry);
        while (*link != number) {
            link = &entries_[*link].next_in_bucket;
        }
        *link = entry.next_in_bucket;
        entry.next_due = std::exchange(spare_, number);
        --size_;
    }

    Millis grain_;
    Chunks<Entry> entries_;
    Chunks<u32> buckets_;
    u32 mask_ = 0;
    u32 spare_ = 0;
    std::size_t size_ = 0;
    std::size_t owed_ = 0;  // look-ups since the last `expire`
    std::vector<Queue> wheel_ = std::vector<Queue>(wheel_size);
    u64 tick_ = 0;          // the next to be looked at
    u64 evicted_tick_ = 0;  // none before it has entries
};

}  // namespace weir::process
