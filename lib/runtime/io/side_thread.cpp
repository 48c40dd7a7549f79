#include "runtime/io/side_thread.hpp"

#include <fmt/format.h>
#include <pthread.h>
#include <sys/resource.h>

#include <cstdlib>
#include <new>
#include <system_error>

#include "core/log.hpp"

namespace weir::runtime {
namespace {

cpu_set_t& side_cpus() {
    static cpu_set_t cpus = process_cpus();
    return cpus;
}

/// The other threads would wait for this one for ever.
[[noreturn]] void end_process(const char* thread, const char* cause) {
    log::last_words({"thread ", thread, " has failed: ", cause});
    std::_Exit(EXIT_FAILURE);
}

}  // namespace

const cpu_set_t& process_cpus() {
    static const cpu_set_t cpus = [] {
        cpu_set_t allowed;
        CPU_ZERO(&allowed);
        sched_getaffinity(0, sizeof allowed, &allowed);
        return allowed;
    }();
    return cpus;
}

void reserve_cpus(const cpu_set_t& workers) {
    cpu_set_t shared;
    cpu_set_t others;
    CPU_AND(&shared, &process_cpus(), &workers);
    CPU_XOR(&others, &process_cpus(), &shared);
    side_cpus() = CPU_COUNT(&others) == 0 ? process_cpus() : others;
}

std::thread start_side_thread(const char* name, std::function<void()> work) try {
    // A new thread inherits the pinning of the main lcore, and must undo it.
    return std::thread([name, cpus = side_cpus(), work = std::move(work)] {
        pthread_setaffinity_np(pthread_self(), sizeof cpus, &cpus);
        pthread_setname_np(pthread_self(), name);
        try {
            work();
        } catch (const std::bad_alloc&) {
            end_process(name, "out of memory");
        } catch (const std::exception& error) {
            end_process(name, error.what());
        }
    });
} catch (const std::system_error& error) {
    rlimit limit{};
    getrlimit(RLIMIT_NPROC, &limit);
    throw std::system_error(
        error.code(),
        fmt::format(
            "cannot start a thread; raise 'ulimit -u', which is {}, or TasksMax= in the "
            "service, unless memory has run out",
            limit.rlim_cur == RLIM_INFINITY ? "unlimited" : std::to_string(limit.rlim_cur)));
}

u32 first_cpu() {
    u32 cpu = 0;
    while (cpu + 1 < CPU_SETSIZE && !CPU_ISSET(cpu, &process_cpus())) {
        ++cpu;
    }
    return cpu;
}

}  // namespace weir::runtime
