#pragma once

#include <array>
#include <cstring>
#include <utility>
#include <vector>

#include "record/batch_writer.hpp"

namespace weir::process::distribute {

/// Copies of the records that wait for one pipeline. Among many pipelines each gets a record or two
/// of a batch. Passed on at once, they would each miss the cache in every step and stream, and
/// leave in a message of their own.
class Gathering {
public:
    /// The memory for `drain`, which all gatherings of a worker share.
    using Scratch = std::array<std::vector<u64>, 2>;

    std::size_t octets() const { return used_; }

    void add(const ipfix::Layout& layout, const record::Envelope& envelope, Bytes record) {
        const std::size_t size = size_with_head(record.size());
        if (used_ + size > log_.size() * sizeof(u64) || &layout != latest_layout_) [[unlikely]] {
            prepare(layout, size);
        }
        u8* const at = reinterpret_cast<u8*>(log_.data()) + std::exchange(used_, used_ + size);
        new (at)
            Head{.envelope = envelope, .layout = &layout, .size = static_cast<u16>(record.size())};
        std::memcpy(at + sizeof(Head), record.data(), record.size());
        // The hardware cannot follow so many streams.
        for (std::size_t ahead = 0; ahead < 3 * cache_line; ahead += cache_line) {
            __builtin_prefetch(at + size + ahead + cache_line, 1);
        }
    }

    /// Writes all, one source after another and each in its order.
    void drain(record::BatchWriter& writer, Scratch& scratch);

private:
    struct Head {
        record::Envelope envelope;
        const ipfix::Layout* layout;
        u16 size;
    };

    static std::size_t size_with_head(std::size_t size) {
        return sizeof(Head) + ((size + 7) & ~std::size_t{7});
    }
    void prepare(const ipfix::Layout& layout, std::size_t size);

    std::vector<u64> log_;
    std::size_t used_ = 0;
    const ipfix::Layout* latest_layout_ = nullptr;
    std::vector<ipfix::LayoutPtr> layouts_;
};

}  // namespace weir::process::distribute
