#pragma once

#include <algorithm>
#include <cstring>
#include <memory>
#include <span>
#include <utility>

#include "core/types.hpp"

namespace weir::runtime {

/// What an I/O thread reads into, so that workers can decode it where it lies. Octets that have
/// been filled stay as they are for as long as anyone holds their memory. Only that thread may copy
/// or drop a `Hold`.
class ReceiveBuffer {
public:
    using Hold = std::shared_ptr<const void>;

    explicit ReceiveBuffer(std::size_t usual_size) : usual_size_(usual_size) {}

    /// At least so much, behind the unread octets. Those may move.
    std::span<u8> room(std::size_t least) {
        if (size_ - end_ < least) {
            start_over(least);
        }
        return {memory_ + end_, size_ - end_};
    }
    /// Adds the start of the room to the unread octets.
    void fill(std::size_t size) { end_ += size; }

    void append(Bytes octets) {
        std::copy_n(octets.data(), octets.size(), room(octets.size()).data());
        fill(octets.size());
    }

    Bytes unread() const { return {memory_ + begin_, end_ - begin_}; }
    Bytes take(std::size_t size) {
        begin_ += size;
        return {memory_ + begin_ - size, size};
    }

    /// Of all that has been taken since the latest call of `room` or `append`.
    const Hold& hold() const { return hold_; }

private:
    void start_over(std::size_t least) {
        const Bytes kept = unread();
        Hold old;
        if (hold_.use_count() != 1 || size_ < kept.size() + least) {
            size_ = std::max(usual_size_, kept.size() + least);
            auto fresh = std::make_unique_for_overwrite<u8[]>(size_);
            memory_ = fresh.get();
            old = std::exchange(hold_, std::shared_ptr<u8[]>(std::move(fresh)));
        }
        if (!kept.empty()) {
            std::memmove(memory_, kept.data(), kept.size());
        }
        begin_ = 0;
        end_ = kept.size();
    }

    std::size_t usual_size_;
    Hold hold_;
    u8* memory_ = nullptr;
    std::size_t size_ = 0;
    std::size_t begin_ = 0;
    std::size_t end_ = 0;
};

}  // namespace weir::runtime
