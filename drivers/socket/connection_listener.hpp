#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string_view>
#include <thread>

#include "core/log.hpp"
#include "core/token_bucket.hpp"
#include "drivers/socket/connection.hpp"
#include "drivers/socket/listening_sockets.hpp"
#include "runtime/input.hpp"

namespace weir::drivers::socket {

/// One TCP, SCTP, TLS or DTLS input: its connections, and a thread that feeds the workers from
/// them.
class ConnectionListener final : public runtime::InputChannel {
public:
    /// Throws `ConfigError`.
    ConnectionListener(runtime::Input& input, SharedSocket socket,
                       std::span<runtime::Doorbell> workers);
    ~ConnectionListener() override;

    /// Throws `Failure`.
    static Descriptor bind_first(const config::Input& input);

    std::unique_ptr<runtime::Receiver> connect(u32 worker) override {
        return queue_.receiver(worker);
    }
    void start(runtime::Handover& inherited) override;
    std::function<void()> prepare(const config::Input& settings) override;
    void expect_successor() override { has_successor_ = true; }
    void stop_reading() override;
    void bequeath(runtime::Handover& bequest) override;

private:
    /// What a reload can change.
    struct Rules {
        explicit Rules(const config::Input& settings);

        config::Input input;
        std::shared_ptr<const TlsContext> tls;
    };

    void follow_requests();
    void apply(Rules rules);
    std::string name_in_handover() const {
        return "connection to " + input_.name + ' ' + input_.url;
    }
    Connection& insert(u32 id, Descriptor socket, TlsSession session, const net::Endpoint& peer);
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

    runtime::Input& owner_;
    CounterGroup& counters_ = owner_.add_counters();
    Rules rules_{owner_.config};
    const config::Input& input_ = rules_.input;
    const std::shared_ptr<const TlsContext>& tls_ = rules_.tls;
    std::mutex changing_;
    std::optional<Rules> next_rules_;
    std::atomic<bool> has_successor_ = false;
    SharedSocket socket_;
    net::Endpoint local_;
    Descriptor events_;
    TlsSession greeter_;  // answers DTLS clients until one has shown its cookie
    runtime::InputQueue queue_;
    Counter& accepted_;
    Counter& refused_;
    Counter& evicted_;
    Counter& handshake_failures_;
    Counter& broken_;
    Counter& kernel_drops_;
    Counter& expiry_;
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
