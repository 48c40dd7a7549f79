#include "app/heap.hpp"

#ifdef WEIR_JEMALLOC
#include <jemalloc/jemalloc.h>
#endif

#include "runtime/side_thread.hpp"

namespace weir::app {

void purge_heap_in_background() {
#ifdef WEIR_JEMALLOC
    // Those threads inherit the processors of the one that asks for them.
    runtime::start_side_thread("weir-heap", [] {
        bool is_on = true;
        mallctl("background_thread", nullptr, nullptr, &is_on, sizeof is_on);
    }).join();
#endif
}

}  // namespace weir::app
