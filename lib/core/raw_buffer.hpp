#pragma once

#include <algorithm>
#include <memory>
#include <span>
#include <utility>

namespace weir {

/// Grows like a vector, but leaves new items as they are, for a writer that sets them all anyway.
template <class T>
class RawBuffer {
public:
    RawBuffer() = default;
    RawBuffer(const RawBuffer&) = delete;
    RawBuffer& operator=(const RawBuffer&) = delete;
    RawBuffer(RawBuffer&& other) noexcept { *this = std::move(other); }
    RawBuffer& operator=(RawBuffer&& other) noexcept {
        items_ = std::move(other.items_);
        size_ = std::exchange(other.size_, 0);
        capacity_ = std::exchange(other.capacity_, 0);
        return *this;
    }
    ~RawBuffer() = default;

    T* data() const { return items_.get(); }
    T& operator[](std::size_t index) const { return items_[index]; }
    std::span<T> all() const { return {data(), size_}; }
    std::size_t size() const { return size_; }
    std::size_t capacity() const { return capacity_; }
    bool empty() const { return size_ == 0; }
    void clear() { size_ = 0; }

    /// Returns the first of `count` new items.
    T* extend(std::size_t count) {
        if (size_ + count > capacity_) [[unlikely]] {
            reserve(std::max(size_ + count, 2 * size_));
        }
        return data() + std::exchange(size_, size_ + count);
    }

    /// The same in place of the old ones.
    T* renew(std::size_t count) {
        clear();
        return extend(count);
    }

private:
    [[gnu::noinline]] void reserve(std::size_t capacity) {
        auto larger = std::make_unique_for_overwrite<T[]>(capacity);
        std::copy_n(data(), size_, larger.get());
        items_ = std::move(larger);
        capacity_ = capacity;
    }

    std::unique_ptr<T[]> items_;
    std::size_t size_ = 0;
    std::size_t capacity_ = 0;
};

}  // namespace weir
