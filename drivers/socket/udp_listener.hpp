#pragma once

#include <array>
#include <memory>
#include <thread>

#include "config/config.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/io/input_queue.hpp"

namespace weir::drivers::socket {

/// One kernel UDP input: a socket, and a thread that feeds the workers from it.
class UdpListener : Pinned {
public:
    /// Throws `Failure`.
    UdpListener(const config::Input& input, u32 index, std::span<runtime::Doorbell> workers,
                CounterGroup& counters);
    ~UdpListener();

    runtime::InputQueue& queue() { return queue_; }
    void sample_drops();

private:
    static constexpr std::size_t burst = 32;

    void listen();
    std::size_t receive_burst();

    u32 index_;
    u16 port_;
    Descriptor socket_;
    runtime::InputQueue queue_;
    std::unique_ptr<u8[]> buffers_;
    std::array<SocketAddress, burst> sources_;
    std::array<iovec, burst> vectors_{};
    std::array<mmsghdr, burst> headers_{};
    Counter& kernel_drops_;
    u32 drops_seen_ = 0;
    Unread unread_;  // at the stop
    std::thread thread_;
};

}  // namespace weir::drivers::socket
