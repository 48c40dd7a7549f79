#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "config/config.hpp"
#include "drivers/dpdk/frame_store.hpp"

namespace weir::drivers::dpdk {

/// The far end of a benchmark's ports. They are DPDK's null devices, whose RX queues this fills
/// from a capture, by address as RSS would. As from a card, a worker gets buffers from a pool that
/// point to frames which it has not touched yet.
class ReplayWire : Pinned {
public:
    struct Options {
        u64 passes = 0;                          // over the capture; 0 for no end
        std::function<void(Bytes)> on_transmit;  // with each datagram; on one worker at a time
        std::function<void(u32)> on_poll;        // called on each worker, with its number
    };

    /// Puts null devices in place of the configured ones, before the EAL starts. Each has a queue
    /// for every worker, and its neighbours need not answer.
    static void substitute_devices(config::Config& config);

    /// After the ports have started. It must outlive their workers.
    ReplayWire(const config::Config& config, u32 workers, const FrameStore& store, Options options);
    ~ReplayWire();

    /// Whether every queue has been polled, and so `on_poll` has run on every worker.
    bool is_polled() const;
    /// How often every queue has gone through its frames.
    u64 passes() const;
    /// Frames come only while this is set, and at first it is not.
    void set_flowing(bool flowing) { flowing_ = flowing; }

private:
    struct Queue;

    Options options_;
    std::vector<std::unique_ptr<Queue>> queues_;
    std::mutex transmit_mutex_;
    std::atomic<bool> flowing_ = false;
};

}  // namespace weir::drivers::dpdk
