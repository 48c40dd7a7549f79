#pragma once

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "core/pages.hpp"

namespace weir::process {

/// An array that grows by chunks, so that no step of its growth takes long. Most stay small, so the
/// first chunk doubles up to the size of a section, and until then `append` may move the items.
template <class T>
class Chunks {
public:
    /// Items in one section are neighbours in memory.
    static constexpr std::size_t section = 2048;

    T& operator[](std::size_t number) const {
        return sections_[number / section][number % section];
    }
    std::size_t size() const { return size_; }

    /// Returns the number of the new item.
    std::size_t append() {
        if (size_ == capacity_) [[unlikely]] {
            grow();
        }
        chunks_.back().emplace_back();
        return size_++;
    }

private:
    [[gnu::noinline]] void grow() {
        constexpr std::size_t largest = std::bit_ceil((std::size_t{16} << 20) / sizeof(T));
        const std::size_t more = std::clamp<std::size_t>(capacity_, 1, largest);
        if (capacity_ < section) {
            chunks_.resize(1);
            chunks_.front().reserve(capacity_ + more);
            sections_.assign(1, chunks_.front().data());
        } else {
            chunks_.emplace_back().reserve(more);
            for (std::size_t first = 0; first < more; first += section) {
                sections_.push_back(chunks_.back().data() + first);
            }
        }
        capacity_ += more;
    }

    std::vector<T*> sections_;
    std::vector<std::vector<T, PageAllocator<T>>> chunks_;
    std::size_t size_ = 0;
    std::size_t capacity_ = 0;
};

/// Items that are named by a number other than 0. The one freed last is used first, as it is the
/// likeliest to be in the cache. A free item keeps its content, but for its `next`.
template <class T>
class NumberedPool {
public:
    NumberedPool() { items_.append(); }

    T& operator[](u32 number) const { return items_[number]; }

    /// Above every number that has been given out.
    u32 end() const { return static_cast<u32>(items_.size()); }

    u32 allocate() {
        return spare_ == 0 ? static_cast<u32>(items_.append())
                           : std::exchange(spare_, items_[spare_].next);
    }
    void free(u32 number) { items_[number].next = std::exchange(spare_, number); }

private:
    Chunks<T> items_;
    u32 spare_ = 0;
};

}  // namespace weir::process
