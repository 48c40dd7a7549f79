#include "app/meters/allocation_meter.hpp"

#ifdef WEIR_JEMALLOC
#include <jemalloc/jemalloc.h>
#endif

namespace weir::app {
namespace {

const u64* count_of_this_thread() {
    u64* count = nullptr;
#ifdef WEIR_JEMALLOC
    std::size_t size = sizeof count;
    mallctl("thread.allocatedp", static_cast<void*>(&count), &size, nullptr, 0);
#endif
    return count;
}

}  // namespace

void AllocationMeter::update(u32 worker) {
    Reading& reading = readings_[worker];
    reading.source = reading.source == nullptr ? count_of_this_thread() : reading.source;
    if (reading.source != nullptr) {
        reading.octets.store(*reading.source, std::memory_order_relaxed);
    }
}

std::optional<u64> AllocationMeter::total() const {
    u64 sum = 0;
    for (const Reading& reading : readings_) {
        sum += reading.octets.load(std::memory_order_relaxed);
    }
    return count_of_this_thread() == nullptr ? std::nullopt : std::optional(sum);
}

}  // namespace weir::app
