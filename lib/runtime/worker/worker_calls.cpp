#include "runtime/worker/worker_calls.hpp"

#include <algorithm>
#include <utility>

namespace weir::runtime {

bool WorkerCalls::run_everywhere(const Task& task) {
    std::vector<std::future<bool>> results;
    for (Desk& desk : desks_) {
        const std::scoped_lock lock(desk.mutex);
        if (!desk.is_closed) {
            results.push_back(desk.posted.emplace_back(Call{.task = &task}).done.get_future());
            desk.has_any = true;
        }
    }
    std::ranges::for_each(results, &std::future<bool>::wait);
    return std::cmp_equal(std::ranges::count_if(results, &std::future<bool>::get), desks_.size());
}

void WorkerCalls::run(u32 index, Worker& worker) {
    Desk& desk = desks_[index];
    // A worker never waits for a thread that may have been preempted.
    if (const std::unique_lock lock(desk.mutex, std::try_to_lock); lock) {
        desk.taken.splice(desk.taken.end(), desk.posted);
        desk.has_any = !desk.taken.empty();
    }
    desk.taken.remove_if([&](Call& call) {
        try {
            if (!(*call.task)(worker)) {
                return false;
            }
            call.done.set_value(true);
        } catch (const std::exception&) {
            call.done.set_exception(std::current_exception());
        }
        return true;
    });
}

void WorkerCalls::close(u32 worker) {
    Desk& desk = desks_[worker];
    const std::scoped_lock lock(desk.mutex);
    desk.is_closed = true;
    desk.taken.splice(desk.taken.end(), desk.posted);
    std::ranges::for_each(desk.taken, [](Call& call) { call.done.set_value(false); });
    desk.taken.clear();
}

}  // namespace weir::runtime
