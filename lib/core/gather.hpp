#pragma once

#include <sys/uio.h>

#include <algorithm>
#include <array>

#include "core/types.hpp"

namespace weir {

/// What is left to write of several stretches of memory, none of which is empty.
class Gather {
public:
    using Vectors = std::array<iovec, 256>;

    Gather() = default;
    explicit Gather(std::span<const Bytes> parts) : parts_(parts) {
        for (const Bytes part : parts) {
            size_ += part.size();
        }
    }

    std::size_t size() const { return size_; }
    bool empty() const { return size_ == 0; }
    Bytes front() const { return parts_.front().subspan(offset_); }

    /// As much of its start as one system call is to take. It must not be empty.
    std::span<iovec> describe(Vectors& vectors) const {
        const std::size_t count = std::min(parts_.size(), vectors.size());
        for (std::size_t i = 0; i < count; ++i) {
            const Bytes part = i == 0 ? front() : parts_[i];
            vectors[i] = {.iov_base = const_cast<u8*>(part.data()), .iov_len = part.size()};
        }
        return std::span(vectors).first(count);
    }

    void advance(std::size_t size) {
        size_ -= size;
        for (offset_ += size; !parts_.empty() && offset_ >= parts_.front().size();
             parts_ = parts_.subspan(1)) {
            offset_ -= parts_.front().size();
        }
    }

private:
    std::span<const Bytes> parts_;
    std::size_t offset_ = 0;  // in the first
    std::size_t size_ = 0;
};

}  // namespace weir
