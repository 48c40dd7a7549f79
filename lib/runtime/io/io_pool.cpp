#include "runtime/io/io_pool.hpp"

#include <absl/container/flat_hash_map.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include <fmt/format.h>
#include <array>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <system_error>
#include <vector>

#include "core/descriptor.hpp"
#include "core/error.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::runtime {
namespace {

void ring(int doorbell, u32 task) {
    while (write(doorbell, &task, sizeof task) < 0 && errno == EINTR) {
    }
}

}  // namespace

void IoTask::wake() {
    if (!is_woken_.exchange(true)) {
        ring(doorbell_, id_);
    }
}

class IoPool::Scheduler : public std::enable_shared_from_this<Scheduler> {
public:
    void add(std::shared_ptr<IoTask> task, const IoWait& first) {
        const std::scoped_lock lock(mutex_);
        if (threads_.empty()) {
            open();
        }
        const u32 id = task->id_ = ++latest_id_;
        task->doorbell_ = doorbell_.get();
        await(id, entries_[id] = {.task = std::move(task)}, first);
        dispatch();
    }

    Millis stuck_since(const IoTask& task) {
        const std::scoped_lock lock(mutex_);
        const auto found = entries_.find(task.id_);
        if (found == entries_.end() || found->second.is_waiting) {
            return never;
        }
        const Entry& entry = found->second;
        return entry.is_running ? entry.since
                                : std::max(entry.since, classes_[entry.wait.blocks_on].moved_at);
    }

    void stop() {
        std::unique_lock lock(mutex_);
        if (threads_.empty()) {
            return;
        }
        is_stopping_ = true;
        ring(doorbell_.get(), bell);
        has_work_.notify_all();
        const std::set<std::thread::id> blocked = blocked_;
        lock.unlock();
        for (std::thread& thread : threads_) {
            blocked.contains(thread.get_id()) ? thread.detach() : thread.join();
        }
    }

private:
    static constexpr unsigned most_on_one_device = 4;
    static constexpr unsigned most_on_all_devices = 16;

    // Ids of no task.
    static constexpr u32 bell = 0;
    static constexpr u32 timer = 1;

    struct Entry {
        std::shared_ptr<IoTask> task;
        IoWait wait;
        Millis since = 0;  // it has been ready, or running
        bool is_waiting = false;
        bool is_running = false;
        bool is_due_again = false;  // an event came while it was not
    };

    /// The tasks that may block on one thing, or on nothing.
    struct Class {
        std::deque<u32> ready;
        unsigned running = 0;
        Millis moved_at = 0;
    };

    void open() {
        std::array<int, 2> ends{};
        epoll_ = Descriptor(epoll_create1(EPOLL_CLOEXEC));
        timer_ = Descriptor(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK));
        if (!epoll_.is_open() || !timer_.is_open() || pipe2(ends.data(), O_CLOEXEC) != 0) {
            throw Failure("cannot start the I/O threads: " + error_text(errno));
        }
        rung_ = Descriptor(ends[0]);
        doorbell_ = Descriptor(ends[1]);
        watch(rung_.get(), EPOLLIN, bell);
        watch(timer_.get(), EPOLLIN, timer);
        threads_.push_back(start_side_thread("weir-poll", [this] { poll(); }));
        add_thread();
    }

    void add_thread() {
        threads_.push_back(
            start_side_thread("weir-io", [self = shared_from_this()] { self->work(); }));
    }

    /// At a limit on memory or tasks, the threads that there are take the work in turn.
    void try_to_add_thread() {
        try {
            add_thread();
        } catch (const std::system_error& error) {
            if (!std::exchange(was_refused_, true)) {
                log::warning(
                    fmt::format("outputs may wait for each other, as Weir {}", error.what()));
            }
        }
    }

    bool watch(int descriptor, u32 events, u32 id) {
        epoll_event event{.events = events, .data = {.u32 = id}};
        return epoll_ctl(epoll_.get(), EPOLL_CTL_MOD, descriptor, &event) == 0 ||
               epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, descriptor, &event) == 0;
    }

    void await(u32 id, Entry& entry, const IoWait& wait) {
        entry.wait = wait;
        entry.is_waiting = true;
        entry.is_running = false;
        if (std::exchange(entry.is_due_again, false) || wait.until == 0) {
            make_ready(id);
            return;
        }
        if (wait.descriptor >= 0 &&
            !watch(wait.descriptor, static_cast<u32>(wait.events) | EPOLLONESHOT, id)) {
            entry.wait.until = std::min(wait.until, steady_millis() + 10);
        }
        if (entry.wait.until != never) {
            deadlines_.emplace(entry.wait.until, id);
            set_timer();
        }
    }

    void set_timer() {
        if (!deadlines_.empty() && deadlines_.begin()->first < timer_at_) {
            timer_at_ = deadlines_.begin()->first;
            const u64 now = steady_nanoseconds();
            const u64 delay = std::max(timer_at_ * 1'000'000, now + 1) - now;
            const itimerspec setting{.it_value = {.tv_sec = static_cast<time_t>(delay / billion),
                                                  .tv_nsec = static_cast<long>(delay % billion)}};
            timerfd_settime(timer_.get(), 0, &setting, nullptr);
        }
    }

    void make_ready(u32 id) {
        const auto found = entries_.find(id);
        if (found == entries_.end()) {
            return;
        }
        Entry& entry = found->second;
        if (!std::exchange(entry.is_waiting, false)) {
            entry.is_due_again = true;
            return;
        }
        entry.since = steady_millis();
        deadlines_.erase({entry.wait.until, id});
        classes_[entry.wait.blocks_on].ready.push_back(id);
    }

    /// Gives a thread to each ready task whose class has room. `takers` are about to look anyway.
    void dispatch(std::size_t takers = 0) {
        for (auto& [blocks_on, each] : classes_) {
            const bool blocks = blocks_on != IoWait::nothing;
            for (; !each.ready.empty() && !is_stopping_ &&
                   (blocks ? each.running < most_on_one_device && blocking_ < most_on_all_devices
                           : each.running < most_computing_);
                 each.ready.pop_front()) {
                ++each.running;
                blocking_ += blocks ? 1 : 0;
                dispatched_.push_back(each.ready.front());
                if (++running_ >= threads_.size()) {
                    try_to_add_thread();
                } else if (dispatched_.size() > takers) {
                    has_work_.notify_one();
                }
            }
        }
    }

    void poll() {
        std::array<epoll_event, 64> events{};
        std::array<u32, 256> woken{};
        while (true) {
            const int count = epoll_wait(epoll_.get(), events.data(), events.size(), -1);
            const std::scoped_lock lock(mutex_);
            if (is_stopping_) {
                return;
            }
            for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
                const u32 id = event.data.u32;
                const ssize_t size = id > timer ? 0
                                                : read((id == bell ? rung_ : timer_).get(),
                                                       woken.data(), sizeof woken);
                make_ready(id);
                if (id == timer) {
                    timer_at_ = never;
                } else if (size > 0) {
                    std::for_each_n(woken.begin(), size / sizeof(u32),
                                    [this](u32 each) { make_ready(each); });
                }
            }
            for (const Millis now = steady_millis();
                 !deadlines_.empty() && deadlines_.begin()->first <= now;) {
                make_ready(deadlines_.begin()->second);
            }
            set_timer();
            dispatch();
        }
    }

    void work() {
        for (std::unique_lock lock(mutex_);;) {
            has_work_.wait(lock, [this] { return is_stopping_ || !dispatched_.empty(); });
            if (is_stopping_) {
                return;
            }
            const u32 id = dispatched_.front();
            dispatched_.pop_front();
            Entry& entry = entries_.at(id);
            entry.is_due_again = false;
            entry.is_running = true;
            entry.since = steady_millis();
            std::shared_ptr<IoTask> task = entry.task;
            const u64 blocks_on = entry.wait.blocks_on;
            const bool blocks = blocks_on != IoWait::nothing;
            if (blocks) {
                blocked_.insert(std::this_thread::get_id());
            }
            lock.unlock();
            task->is_woken_.exchange(false);
            const IoWait wait = task->run(blocks);
            task.reset();
            lock.lock();
            blocked_.erase(std::this_thread::get_id());
            --running_;
            --classes_[blocks_on].running;
            classes_[blocks_on].moved_at = steady_millis();
            blocking_ -= blocks ? 1 : 0;
            wait.is_done ? void(entries_.erase(id)) : await(id, entries_.at(id), wait);
            dispatch(1);
        }
    }

    const unsigned most_computing_ = std::clamp(CPU_COUNT(&process_cpus()), 2, 8);
    Descriptor epoll_;
    Descriptor timer_;
    Descriptor doorbell_;  // a pipe that takes the ids of tasks
    Descriptor rung_;

    std::mutex mutex_;
    std::condition_variable has_work_;
    absl::flat_hash_map<u32, Entry> entries_;
    u32 latest_id_ = timer;
    std::set<std::pair<Millis, u32>> deadlines_;
    Millis timer_at_ = never;
    std::map<u64, Class> classes_;
    std::deque<u32> dispatched_;
    std::size_t running_ = 0;  // with those
    unsigned blocking_ = 0;
    std::vector<std::thread> threads_;  // the first one polls
    std::set<std::thread::id> blocked_;
    bool was_refused_ = false;  // a thread
    bool is_stopping_ = false;
};

IoPool::IoPool() : scheduler_(std::make_shared<Scheduler>()) {}

IoPool::~IoPool() {
    scheduler_->stop();
}

Millis IoPool::stuck_since(const IoTask& task) const {
    return scheduler_->stuck_since(task);
}

void IoPool::add(std::shared_ptr<IoTask> task, const IoWait& first) {
    scheduler_->add(std::move(task), first);
}

}  // namespace weir::runtime
