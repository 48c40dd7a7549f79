#pragma once

#include <map>
#include <optional>
#include <set>
#include <string_view>
#include <thread>

#include "core/log.hpp"
#include "core/token_bucket.hpp"
#include "drivers/socket/connection.hpp"

namespace weir::drivers::socket {

/// One TCP, SCTP, TLS or DTLS input: its connections, and a thread that feeds the workers from
/// them.
class ConnectionListener : Pinned {
public:
    /// Throws `Failure` or `ConfigError`.
    ConnectionListener(const config::Input& input, u32 index, std::span<runtime::Doorbell> workers,
                       CounterGroup& counters);
    ~ConnectionListener();

    runtime::InputQueue& queue() { return queue_; }

private:
    Descriptor bind_socket() const;
    void listen();
    void read_the_rest();
    bool serve(int timeout);
    bool accept_stream();
    void accept_datagrams();
    void replace(u32 id);
    void count_drops(Connection& connection);
    void adopt(TlsSession session);
    const char* limit_for(const net::Address& sender) const;
    std::optional<u32> find_idle(const net::Address& sender) const;
    void remove(u32 id, bool tells_peer);
    bool admits(const net::Endpoint& peer);
    bool may_shake_hands(const net::Endpoint& peer);
    void add(Descriptor socket, TlsSession session, const net::Endpoint& peer);
    void handle(u32 id, Connection::Event event);
    void complain(const net::Endpoint& peer, std::string_view what);

    const config::Input& input_;
    u32 index_;
    net::Endpoint local_;
    std::optional<TlsContext> tls_;
    Descriptor socket_;
    Descriptor events_;
    TlsSession greeter_;  // answers DTLS clients until one has shown its cookie
    runtime::InputQueue queue_;
    Counter& accepted_;
    Counter& refused_;
    Counter& evicted_;
    Counter& handshake_failures_;
    Counter& broken_;
    Counter& kernel_drops_;
    std::map<u32, Connection> connections_;
    std::map<net::Address, std::set<u32>> by_sender_;
    std::set<u32> ready_;
    u32 last_id_ = 0;
    Millis next_check_ = 0;
    runtime::ReceiveBuffer buffer_;
    TokenBucket handshakes_{input_.max_handshakes, input_.max_handshakes};
    std::map<net::Address, std::size_t> handshakes_by_sender_;  // in this second
    Millis handshake_second_ = 0;
    log::Budget log_budget_;
    std::thread thread_;
};

}  // namespace weir::drivers::socket
