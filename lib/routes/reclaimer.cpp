#include "routes/reclaimer.hpp"

#include <algorithm>
#include <thread>
#include <utility>

namespace weir::routes {

Reclaimer::Reader::Reader(Reclaimer& owner) : owner_(owner) {
    const std::scoped_lock lock(owner.enrolling_);
    slot_ = owner.slots_.emplace(owner.slots_.end());
}

Reclaimer::Reader::~Reader() {
    const std::scoped_lock lock(owner_.enrolling_);
    owner_.slots_.erase(slot_);
}

Reclaimer::~Reclaimer() {
    collect();
}

void Reclaimer::collect() {
    if (!newest_.blocks.empty() || !newest_.objects.empty()) {
        newest_.epoch = epoch_++;
        waiting_.push_back(std::exchange(newest_, {}));
    }
    if (waiting_.empty()) {
        return;
    }
    u64 oldest = ~u64{0};
    {
        const std::scoped_lock lock(enrolling_);
        for (const Slot& slot : slots_) {
            const u64 since = slot.since;
            oldest = since == 0 ? oldest : std::min(oldest, since);
        }
    }
    while (!waiting_.empty() && waiting_.front().epoch < oldest) {
        free_oldest();
    }
}

void Reclaimer::drain() {
    for (collect(); !waiting_.empty(); collect()) {
        std::this_thread::yield();
    }
}

void Reclaimer::free_oldest() {
    for (void* const block : waiting_.front().blocks) {
        ::operator delete(block);
    }
    waiting_.pop_front();
}

}  // namespace weir::routes
