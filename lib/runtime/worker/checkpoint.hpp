#pragma once

#include <algorithm>
#include <atomic>
#include <optional>

#include "core/time.hpp"
#include "runtime/worker/barrier.hpp"

namespace weir::runtime {

/// Lets an input learn when all that it has given the workers has left Weir.
///
/// The places where records can wait lie in a row, each before those that it feeds. The workers
/// pass them together: each waits until a place holds nothing from before the moment when all had
/// passed the last.
class Checkpoints {
public:
    /// For an input whose data the workers have taken. Returns the number to wait for.
    u64 request() { return ++requested_; }
    /// Until it is reached, steps give up early what is in its way.
    void hasten(u64 number) { urgent_ = std::max<u64>(urgent_, number); }
    bool is_reached(u64 number) const { return reached_ >= number; }

    class Walker;

    /// The row of one generation. A reload abandons any walk along the old one, and opens the new
    /// one once the old holds nothing.
    class Course {
    public:
        explicit Course(u32 workers) : barrier_(workers) {}
        void open() { is_open_ = true; }

    private:
        friend class Walker;
        Barrier barrier_;
        std::atomic<bool> is_open_ = false;
        std::atomic<u64> begun_ = 0;
    };

    /// One worker's way along the row.
    class Walker {
    public:
        Walker(Checkpoints& checkpoints, Course& course, u32 worker)
            : shared_(checkpoints), course_(course), worker_(worker) {}

        /// `is_clear(place, time)` tells whether the worker has nothing there from before that
        /// time.
        template <class IsClear>
        void advance(std::size_t places, const IsClear& is_clear) {
            if (!place_ && !begin()) [[likely]] {
                return;
            }
            for (; *place_ <= places; ++*place_) {
                if (!has_arrived_ && (*place_ == 0 || is_clear(*place_ - 1, since_))) {
                    course_.barrier_.arrive(worker_);
                    has_arrived_ = true;
                }
                if (!has_arrived_ || !course_.barrier_.all_arrived(worker_)) {
                    return;
                }
                has_arrived_ = false;
                since_ = steady_millis() + 1;
            }
            place_.reset();
            if (worker_ == 0) {
                shared_.reached_ = walked_;
            }
        }

        /// Calls `hasten(place, time)` for where it waits, if that is urgent.
        template <class Hasten>
        void hasten(const Hasten& hasten) const {
            if (place_.value_or(0) != 0 && !shared_.is_reached(shared_.urgent_)) {
                hasten(*place_ - 1, since_);
            }
        }

    private:
        /// The first worker decides how many requests a walk answers.
        bool begin() {
            if (worker_ == 0 && shared_.requested_ != walked_ && course_.is_open_) {
                course_.begun_ = shared_.requested_.load();
            }
            if (const u64 begun = course_.begun_; begun != walked_) {
                walked_ = begun;
                place_ = 0;
            }
            return place_.has_value();
        }

        Checkpoints& shared_;
        Course& course_;
        u32 worker_;
        u64 walked_ = 0;
        std::optional<std::size_t> place_;  // counted from 1, as the workers first meet
        bool has_arrived_ = false;
        Millis since_ = 0;
    };

private:
    std::atomic<u64> requested_ = 0;
    std::atomic<u64> reached_ = 0;
    std::atomic<u64> urgent_ = 0;
};

}  // namespace weir::runtime
