#include "runtime/drain.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "runtime/io/side_thread.hpp"
#include "runtime/output/output.hpp"

namespace weir::runtime {

Drain::Drain(std::unique_ptr<MessageWriter> writer, u32 workers, Output& output)
    : writer_(std::move(writer)),
      lanes_(workers),
      counters_{output.add_counters()},
      thread_(start_side_thread("weir-write", [this, &output] {
          if (await_writer()) {
              write_all();
          }
          is_whole_ = writer_->close();
          writer_.reset();
          output.status.has_closed = true;
      })) {}

/// False if the reload that it waits for has been called off.
bool Drain::await_writer() {
    for (bool closing = false; !writer_->is_ready(); closing = closing_) {
        if (closing) {
            return false;
        }
        sleep(doorbell_, 1);
    }
    has_begun_ = true;
    return true;
}

void Drain::write_all() {
    while (true) {
        const u32 rung = doorbell_.load(std::memory_order_acquire);
        const bool closing = closing_;
        bool wrote = false;
        for (Lane& lane : lanes_) {
            if (Block* block = lane.filled.front()) {
                writer_->write(block->octets, block->messages, counters_);
                lane.written_since = block->since;
                block->octets.clear();
                block->messages.clear();
                if (Block* way_back = lane.emptied.vacant()) {
                    *way_back = std::move(*block);
                    lane.emptied.publish();
                }
                lane.filled.release();
                wrote = true;
            }
        }
        const Millis pause = writer_->tend(counters_, !wrote);
        if (!wrote && closing) {
            writer_->finish(counters_);
            return;
        }
        if (!wrote && pause != 0) {
            sleep(rung, pause);
        }
    }
}

// std::atomic cannot wait with a time limit.
void Drain::sleep(u32 rung, Millis longest) {
    const timespec limit{.tv_sec = static_cast<time_t>(longest / second),
                         .tv_nsec = static_cast<long>(longest % second * 1'000'000)};
    sleeping_ = true;
    syscall(SYS_futex, &doorbell_, FUTEX_WAIT_PRIVATE, rung, longest == never ? nullptr : &limit);
    sleeping_ = false;
}

void Drain::ring() {
    ++doorbell_;
    if (sleeping_) {
        syscall(SYS_futex, &doorbell_, FUTEX_WAKE_PRIVATE, 1);
    }
}

bool Drain::close() {
    if (!thread_.joinable()) {
        return true;
    }
    begin_closing();
    thread_.join();
    return is_whole_;
}

}  // namespace weir::runtime
