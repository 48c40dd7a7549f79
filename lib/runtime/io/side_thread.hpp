// Threads for whatever may block, kept off the workers' cores where there are others.
#pragma once

#include <sched.h>

#include <functional>
#include <thread>

#include "core/types.hpp"

namespace weir::runtime {

/// The processors that the process was started with. Call it before anything pins a thread.
const cpu_set_t& process_cpus();
u32 first_cpu();

/// Side threads started from now on avoid these processors, unless that leaves none.
void reserve_cpus(const cpu_set_t& workers);

/// An exception that escapes `work` ends the process at once, with its cause and status 1.
std::thread start_side_thread(const char* name, std::function<void()> work);

}  // namespace weir::runtime
