// DPDK orders threads in places that ThreadSanitizer cannot see: where it starts and awaits the
// lcores, where a buffer passes through a pool, and where an alarm is set. The linker puts these
// functions around DPDK's own. Rings are inline; see ring_order.hpp.
#include <rte_alarm.h>
#include <rte_eal.h>
#include <rte_launch.h>
#include <rte_mempool.h>
#include <sanitizer/tsan_interface.h>

#include <memory>
#include <span>
#include <string_view>

namespace {

struct Launch {
    lcore_function_t* function;
    void* argument;
};

Launch launch;
char finish;
rte_mempool_ops pool_ops;

int run_launched(void* /*nothing*/) {
    __tsan_acquire(&launch);
    const int result = launch.function(launch.argument);
    __tsan_release(&finish);
    return result;
}

struct Alarm {
    rte_eal_alarm_callback function;
    void* argument;
};

void run_alarm(void* alarm) {
    __tsan_acquire(alarm);
    const std::unique_ptr<Alarm> own(static_cast<Alarm*>(alarm));
    own->function(own->argument);
}

// By the buffer, so that a pool does not order all else that its threads do.
int put_buffers(rte_mempool* pool, void* const* buffers, unsigned count) {
    for (void* buffer : std::span(buffers, count)) {
        __tsan_release(buffer);
    }
    return pool_ops.enqueue(pool, buffers, count);
}

int get_buffers(rte_mempool* pool, void** buffers, unsigned count) {
    const int error = pool_ops.dequeue(pool, buffers, count);
    for (void* buffer : std::span(buffers, error == 0 ? count : 0)) {
        __tsan_acquire(buffer);
    }
    return error;
}

}  // namespace

extern "C" {

int __real_rte_eal_init(int count, char** arguments);
int __real_rte_eal_mp_remote_launch(lcore_function_t* function, void* argument,
                                    rte_rmt_call_main_t call_main);
void __real_rte_eal_mp_wait_lcore();
int __real_rte_eal_alarm_set(uint64_t delay, rte_eal_alarm_callback function, void* argument);

/// The drivers of pools are loaded only now.
int __wrap_rte_eal_init(int count, char** arguments) {
    const int result = __real_rte_eal_init(count, arguments);
    for (rte_mempool_ops& ops : rte_mempool_ops_table.ops) {
        if (std::string_view(ops.name) == "ring_mp_mc") {
            pool_ops = ops;
            ops.enqueue = put_buffers;
            ops.dequeue = get_buffers;
        }
    }
    return result;
}

int __wrap_rte_eal_mp_remote_launch(lcore_function_t* function, void* argument,
                                    rte_rmt_call_main_t call_main) {
    launch = {.function = function, .argument = argument};
    __tsan_release(&launch);
    return __real_rte_eal_mp_remote_launch(run_launched, nullptr, call_main);
}

void __wrap_rte_eal_mp_wait_lcore() {
    __real_rte_eal_mp_wait_lcore();
    __tsan_acquire(&finish);
}

int __wrap_rte_eal_alarm_set(uint64_t delay, rte_eal_alarm_callback function, void* argument) {
    auto* const alarm = new Alarm{.function = function, .argument = argument};
    __tsan_release(alarm);
    return __real_rte_eal_alarm_set(delay, run_alarm, alarm);
}

}  // extern "C"
