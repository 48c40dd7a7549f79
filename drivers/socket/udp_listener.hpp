#pragma once

#include <array>
#include <memory>
#include <mutex>
#include <thread>

#include "drivers/socket/datagram_backlog.hpp"
#include "drivers/socket/listening_sockets.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/input.hpp"
#include "runtime/io/input_queue.hpp"

namespace weir::drivers::socket {

/// One kernel UDP input: a socket, and a thread that feeds the workers from it.
class UdpListener final : public runtime::InputChannel {
public:
    /// `name` is the socket's among the `ListeningSockets`.
    UdpListener(runtime::Input& input, std::string name, SharedSocket socket,
                std::span<runtime::Doorbell> workers);
    ~UdpListener() override;

    std::unique_ptr<runtime::Receiver> connect(u32 worker) override {
        return queue_.receiver(worker);
    }
    void start(runtime::Handover& inherited) override;
    void sample() override;
    void expect_successor() override { has_successor_ = true; }
    void stop_reading() override;
    void read_ahead() override;
    void bequeath(runtime::Handover& bequest) override;

private:
    static constexpr std::size_t burst = 32;

    void listen();
    void catch_up();
    void feed_from_backlog();
    void read_into_backlog();
    void await_datagram(int millis) const;
    template <class Take>
    std::size_t receive_burst(const Take& take);
    std::size_t feed_burst();
    std::size_t keep_burst();
    void feed(const net::Endpoint& sender, Bytes payload, u64 arrival);

    u32 slot_;
    u16 port_;
    std::string name_;
    SharedSocket socket_;
    runtime::InputQueue queue_;
    DatagramBacklog backlog_;
    std::atomic<bool> has_successor_ = false;
    std::atomic<bool> reads_ahead_ = true;
    std::unique_ptr<u8[]> buffers_;
    std::array<SocketAddress, burst> sources_;
    std::array<iovec, burst> vectors_{};
    std::array<mmsghdr, burst> headers_{};
    Counter& kernel_drops_;
    std::mutex sampling_;
    u32 drops_seen_ = 0;
    Unread unread_;  // at the stop
    std::thread thread_;
};

}  // namespace weir::drivers::socket
