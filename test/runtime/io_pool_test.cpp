#include "runtime/io/io_pool.hpp"

#include <gtest/gtest.h>
#include <pthread.h>

#include <chrono>
#include <semaphore>
#include <system_error>
#include <thread>

namespace weir::test {
namespace {

using runtime::IoWait;

/// While it lives no thread can start, as there is no room for its stack.
class NoRoomForThreads : Pinned {
public:
    NoRoomForThreads() {
        pthread_getattr_default_np(&usual_);
        pthread_attr_t huge;
        pthread_attr_init(&huge);
        pthread_attr_setstacksize(&huge, std::size_t{1} << 60);
        pthread_setattr_default_np(&huge);
        pthread_attr_destroy(&huge);
    }
    ~NoRoomForThreads() {
        pthread_setattr_default_np(&usual_);
        pthread_attr_destroy(&usual_);
    }

private:
    pthread_attr_t usual_{};
};

struct Signals {
    std::counting_semaphore<> may_end{0};
    std::counting_semaphore<> has_ended{0};
};

class HeldTask final : public runtime::IoTask {
public:
    explicit HeldTask(std::shared_ptr<Signals> signals) : signals_(std::move(signals)) {}

    IoWait run(bool /*may_block*/) override {
        signals_->may_end.acquire();
        signals_->has_ended.release();
        return {.is_done = true};
    }

private:
    std::shared_ptr<Signals> signals_;
};

TEST(IoPool, RunsEveryTaskWhenItGetsNoFurtherThread) {
    constexpr int tasks = 5;
    const auto signals = std::make_shared<Signals>();
    runtime::IoPool pool;
    pool.add(std::make_shared<HeldTask>(signals), {.until = 0, .blocks_on = 1});

    const NoRoomForThreads limit;
    ASSERT_THROW(std::thread([] {}).join(), std::system_error);
    for (u64 device = 2; device <= tasks; ++device) {
        pool.add(std::make_shared<HeldTask>(signals), {.until = 0, .blocks_on = device});
    }
    signals->may_end.release(tasks);
    for (int n = 0; n < tasks; ++n) {
        ASSERT_TRUE(signals->has_ended.try_acquire_for(std::chrono::minutes(1)));
    }
}

}  // namespace
}  // namespace weir::test
