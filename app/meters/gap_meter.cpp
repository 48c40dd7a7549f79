#include "app/meters/gap_meter.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <ctime>

#include "core/time.hpp"

namespace weir::app {

void GapMeter::update(u32 worker) {
    timespec clock{};
    static_cast<void>(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &clock));
    rusage usage{};
    getrusage(RUSAGE_THREAD, &usage);
    const u64 time = (static_cast<u64>(clock.tv_sec) * billion) + static_cast<u64>(clock.tv_nsec);
    const i64 faults = usage.ru_minflt + usage.ru_majflt;

    Reading& reading = readings_[worker];
    const u64 gap = reading.time == 0 ? 0 : time - reading.time;
    reading.longest.of_all = std::max(reading.longest.of_all, gap);
    reading.longest.without_faults =
        std::max(reading.longest.without_faults, faults == reading.faults ? gap : 0);
    reading.time = time;
    reading.faults = faults;
}

GapMeter::Longest GapMeter::longest() const {
    Longest all;
    for (const Reading& reading : readings_) {
        all.of_all = std::max(all.of_all, reading.longest.of_all);
        all.without_faults = std::max(all.without_faults, reading.longest.without_faults);
    }
    return all;
}

}  // namespace weir::app
