#include "app/daemon/heap.hpp"

#ifdef WEIR_JEMALLOC
#include <jemalloc/jemalloc.h>
#endif

#include <limits>
#include <string>

#include "runtime/io/side_thread.hpp"

namespace weir::app {

void purge_heap_in_background([[maybe_unused]] runtime::Cores& cores) {
#ifdef WEIR_JEMALLOC
    // Those threads inherit the processors of the one that asks for them.
    runtime::start_side_thread("weir-heap", [] {
        bool is_on = true;
        mallctl("background_thread", nullptr, nullptr, &is_on, sizeof is_on);
    }).join();
    // Free space that has grown together beyond this threshold is purged at once, by whoever freed.
    cores.run([](u32 /*worker*/) {
        unsigned arena = 0;
        std::size_t size = sizeof arena;
        mallctl("thread.arena", &arena, &size, nullptr, 0);
        std::size_t threshold = std::numeric_limits<std::size_t>::max();
        const std::string name = "arena." + std::to_string(arena) + ".oversize_threshold";
        mallctl(name.c_str(), nullptr, nullptr, &threshold, sizeof threshold);
    });
#endif
}

}  // namespace weir::app
