#include "process/common/flow_index.hpp"

#include <utility>

namespace weir::process {

FlowIndex::Bucket& FlowIndex::room_behind(Bucket& home) {
    u32 last = 0;
    for (u32 next = home.next; next != 0; next = overflow_[next].next) {
        last = next;
    }
    if (last != 0 && overflow_[last].count != slots) {
        return overflow_[last];
    }
    const u32 fresh = overflow_.allocate();  // which may move the others
    (last == 0 ? home : overflow_[last]).next = fresh;
    return overflow_[fresh] = {};
}

void FlowIndex::split() {
    const auto fresh = static_cast<u32>(buckets_.append());
    mask_ = std::bit_ceil(fresh + 1) - 1;
    for (Bucket old = std::exchange(buckets_[fresh & (mask_ >> 1)], {});;) {
        for (u32 slot = 0; slot < old.count; ++slot) {
            place(old.hashes[slot], old.numbers[slot]);
        }
        const u32 next = old.next;
        if (next == 0) {
            return;
        }
        old = overflow_[next];
        overflow_.free(next);
    }
}

/// The last of the chain takes its slot.
void FlowIndex::remove(u32 hash, u32 number) {
    Bucket* before = nullptr;
    Bucket* last = &home_of(hash);
    while (last->next != 0) [[unlikely]] {
        before = std::exchange(last, &overflow_[last->next]);
    }
    for (Bucket* bucket = &home_of(hash);; bucket = &overflow_[bucket->next]) {
        for (u32 matches = bucket->matches(hash); matches != 0; matches &= matches - 1) {
            if (const int slot = std::countr_zero(matches); bucket->numbers[slot] == number) {
                const u32 moved = --last->count;
                bucket->hashes[slot] = last->hashes[moved];
                bucket->numbers[slot] = last->numbers[moved];
                if (before != nullptr && moved == 0) {
                    overflow_.free(std::exchange(before->next, 0));
                }
                --size_;
                return;
            }
        }
    }
}

}  // namespace weir::process
