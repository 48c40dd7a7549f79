#include "drivers/socket/connection_listener.hpp"

#include <fmt/format.h>
#include <openssl/err.h>
#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <memory>
#include <ranges>
#include <span>
#include <utility>

#include "core/text.hpp"
#include "drivers/socket/resolver.hpp"
#include "drivers/socket/udp_socket.hpp"

namespace weir::drivers::socket {
namespace {

constexpr u32 listener_id = 0;

void watch(const Descriptor& events, int socket, u32 id, u32 kinds) {
    epoll_event event{.events = kinds, .data = {.u32 = id}};
    epoll_ctl(events.get(), EPOLL_CTL_ADD, socket, &event);
}

/// Answers with a cookie, and gives up the greeter for a client that has shown one.
TlsSession greet(TlsSession& greeter) {
    const std::unique_ptr<BIO_ADDR, decltype(&BIO_ADDR_free)> client(BIO_ADDR_new(), BIO_ADDR_free);
    const int result = DTLSv1_listen(greeter.get(), client.get());
    ERR_clear_error();
    if (result < 0) {
        greeter.reset();
    }
    return result > 0 ? std::move(greeter) : nullptr;
}

/// The first DTLS socket is bound without sharing, so that a second Weir on the port is an error.
Descriptor bind_socket(config::Scheme scheme, const net::Endpoint& local, bool is_first) {
    Descriptor socket = open_socket(scheme, local.address.is_v4());
    const bool is_datagram = scheme == config::Scheme::dtls;
    set_option(socket.get(), SOL_SOCKET, SO_REUSEADDR, is_datagram && is_first ? 0 : 1);
    if (SocketAddress address(local);
        socket.is_open() && bind(socket.get(), address.get(), SocketAddress::size) != 0) {
        const int error = errno;
        socket.close();
        errno = error;
    } else if (is_datagram && socket.is_open()) {
        set_option(socket.get(), SOL_SOCKET, SO_REUSEADDR, 1);
        enlarge_receive_buffer(socket.get());
    }
    return socket;
}

}  // namespace

ConnectionListener::ConnectionListener(runtime::Input& input, SharedSocket socket,
                                       std::span<runtime::Doorbell> workers)
    : owner_(input),
      socket_(std::move(socket)),
      local_(bound_endpoint(socket_->get())),
      events_(epoll_create1(EPOLL_CLOEXEC)),
      queue_(workers,
             input_.scheme == config::Scheme::dtls ? runtime::InputQueue::Kind::live
                                                   : runtime::InputQueue::Kind::stream,
             {input.slot}),
      accepted_(counters_.counter("connections", "Connections accepted")),
      refused_(counters_.counter("connections_refused",
                                 "Connections refused because the sender is not in 'allow', or at "
                                 "a limit on connections or handshakes")),
      evicted_(counters_.counter("connections_evicted",
                                 "Connections closed to make room for a new one, or because their "
                                 "sender exceeded a session limit")),
      handshake_failures_(
          counters_.loss("handshake_failures", "TLS or DTLS handshakes that failed or timed out")),
      broken_(counters_.loss(
          "broken_connections",
          "Connections that failed, or sent something other than complete IPFIX messages")),
      kernel_drops_(input_.scheme == config::Scheme::dtls ? kernel_drops_in(counters_)
                                                          : counters_.unnamed()),
      expiry_(tls_ ? TlsContext::expiry_in(counters_) : counters_.unnamed()),
      buffer_(512 << 10) {
    watch(events_, socket_->get(), listener_id, EPOLLIN);
}

ConnectionListener::~ConnectionListener() {
    queue_.abandon();
    stop_reading();
}

Descriptor ConnectionListener::bind_first(const config::Input& input) {
    require_support(input.scheme);
    Descriptor socket = bind_socket(input.scheme, local_endpoint(input), true);
    if (!socket.is_open() ||
        (input.scheme != config::Scheme::dtls && ::listen(socket.get(), SOMAXCONN) != 0)) {
        throw Failure(
            fmt::format("cannot listen on {}: {}", printable(input.url), error_text(errno)));
    }
    return socket;
}

void ConnectionListener::listen() {
    constexpr int stop_check_millis = 20;
    while (!queue_.is_stopped()) {
        serve(stop_check_millis);
    }
    // The keys of a TLS session cannot go to another process.
    if (!has_successor_ || tls_) {
        read_the_rest();
        connections_.clear();
    }
    queue_.close();
    if (!has_successor_) {
        socket_.reset();
    }
}

/// Senders take what the kernel has acknowledged for delivered, but one that never pauses must not
/// hold us.
void ConnectionListener::read_the_rest() {
    int backlog = input_.scheme == config::Scheme::dtls ? 0 : SOMAXCONN;
    while (backlog > 0 && accept_stream()) {
        --backlog;
    }
    for (auto& [id, connection] : connections_) {
        connection.note_stop();
        ready_.insert(id);
    }
    const Millis deadline = steady_millis() + (2 * second);
    while (serve(0) &&
           (steady_millis() < deadline ||
            std::ranges::any_of(std::views::values(connections_), &Connection::has_unread))) {
    }
}

/// Returns whether anything happened.
bool ConnectionListener::serve(int timeout) {
    std::array<epoll_event, 64> events{};
    const int count =
        epoll_wait(events_.get(), events.data(), events.size(), ready_.empty() ? timeout : 0);
    for (const epoll_event& event :
         std::span(events).first(static_cast<std::size_t>(std::max(count, 0)))) {
        ready_.insert(u32{event.data.u32});
    }
    follow_requests();
    const bool is_busy = !ready_.empty();
    for (const u32 id : std::exchange(ready_, {})) {
        if (id == listener_id) {
            if (input_.scheme == config::Scheme::dtls) {
                accept_datagrams();
            } else {
                accept_stream();
            }
        } else if (const auto found = connections_.find(id); found != connections_.end()) {
            handle(id, found->second.advance(queue_, buffer_));
        }
    }
    if (const Millis now = steady_millis(); now >= next_check_) {
        next_check_ = now + 250;
        for (auto next = connections_.begin(); next != connections_.end();) {
            auto& [id, connection] = *next++;
            handle(id, connection.check_time(queue_, buffer_, now));
        }
    }
    queue_.submit();
    return is_busy;
}

void ConnectionListener::handle(u32 id, Connection::Event event) {
    using enum Connection::Event;
    Connection& connection = connections_.at(id);
    count_drops(connection);
    if (event == none || event == established) {
        accepted_ += event == established ? 1 : 0;
        if (connection.has_more()) {
            ready_.insert(id);
        }
        return;
    }
    if (event == greeted_anew) {
        replace(id);
        return;
    }
    if (event != ended) {
        ++(event == refused ? handshake_failures_ : broken_);
        complain(connection.peer(), connection.cause());
    }
    remove(id, true);
}

void ConnectionListener::remove(u32 id, bool tells_peer) {
    Connection& connection = connections_.at(id);
    connection.end(queue_, tells_peer);
    const auto sender = by_sender_.find(connection.peer().address);
    sender->second.erase(id);
    if (sender->second.empty()) {
        by_sender_.erase(sender);
    }
    connections_.erase(id);
}

void ConnectionListener::count_drops(Connection& connection) {
    kernel_drops_ += input_.scheme == config::Scheme::dtls ? connection.take_kernel_drops() : 0;
}

void ConnectionListener::complain(const net::Endpoint& peer, std::string_view what) {
    if (log_budget_.take()) {
        log::warning(fmt::format("input {} has closed the connection of {}: {}", input_.name,
                                 peer.text(), what));
    }
}

/// Why the sender may have no more connections, or null.
const char* ConnectionListener::limit_for(const net::Address& sender) const {
    const auto own = by_sender_.find(sender);
    return own != by_sender_.end() && own->second.size() >= input_.max_sender_connections
               ? "its address has reached 'max_sender_connections'"
           : connections_.size() >= input_.max_connections
               ? "the input has reached 'max_connections'"
               : nullptr;
}

/// One that can give way: at the sender's limit any of its own, and at the input's any that has
/// never brought a message.
std::optional<u32> ConnectionListener::find_idle(const net::Address& sender) const {
    const Millis now = steady_millis();
    const auto own = by_sender_.find(sender);
    const bool only_own =
        own != by_sender_.end() && own->second.size() >= input_.max_sender_connections;
    std::optional<u32> idlest;
    Millis longest = minute;
    for (const auto& [id, connection] : connections_) {
        if (connection.silence(now) > longest &&
            (only_own ? connection.peer().address == sender : !connection.has_spoken())) {
            idlest = id;
            longest = connection.silence(now);
        }
    }
    return idlest;
}

bool ConnectionListener::admits(const net::Endpoint& peer) {
    const bool is_allowed = input_.settings.allows(peer.address);
    const char* const limit = limit_for(peer.address);
    if (is_allowed && (limit == nullptr || find_idle(peer.address))) {
        return true;
    }
    ++refused_;
    complain(peer, is_allowed ? limit : "its address is not in 'allow'");
    return false;
}

/// RFC 7011 section 11.4. A DTLS client is asked only once it has shown its cookie.
bool ConnectionListener::may_shake_hands(const net::Endpoint& peer) {
    if (!tls_) {
        return true;
    }
    const Millis now = steady_millis();
    if (std::exchange(handshake_second_, now / second) != now / second) {
        handshakes_by_sender_.clear();
    }
    const auto own = handshakes_by_sender_.find(peer.address);
    const bool has_had_share =
        own != handshakes_by_sender_.end() && own->second >= input_.max_sender_connections;
    if (!has_had_share && handshakes_.take(1, now) == 1) {
        ++handshakes_by_sender_[peer.address];
        return true;
    }
    ++refused_;
    complain(peer, has_had_share
                       ? "its address has begun 'max_sender_connections' handshakes in this second"
                       : "the input has reached 'max_handshakes' in the last second");
    return false;
}

void ConnectionListener::add(Descriptor socket, TlsSession session, const net::Endpoint& peer) {
    // Not in `admits`, when a DTLS client has yet to show that its address is its own.
    if (const auto idle =
            limit_for(peer.address) == nullptr ? std::nullopt : find_idle(peer.address)) {
        ++evicted_;
        complain(connections_.at(*idle).peer(),
                 "it was idle, and a new connection needs its place");
        remove(*idle, true);
    }
    do {
        ++last_id_;
    } while (last_id_ == listener_id || connections_.contains(last_id_));
    insert(last_id_, std::move(socket), std::move(session), peer);
}

Connection& ConnectionListener::insert(u32 id, Descriptor socket, TlsSession session,
                                       const net::Endpoint& peer) {
    const bool is_datagram = input_.scheme == config::Scheme::dtls;
    watch(events_, socket.get(), id, EPOLLIN);
    by_sender_[peer.address].insert(id);
    ready_.insert(id);
    return connections_
        .try_emplace(id, Channel(input_.scheme, std::move(socket), std::move(session)), tls_,
                     owner_.slot,
                     collect::Datagram{.source = peer,
                                       .connection = id,
                                       .local_port = local_.port,
                                       .is_reliable = !is_datagram},
                     is_datagram ? input_.settings.policy.template_lifetime : never)
        .first->second;
}

/// False if none could be had.
bool ConnectionListener::accept_stream() {
    SocketAddress peer;
    socklen_t size = SocketAddress::size;
    Descriptor socket(accept4(socket_->get(), peer.get(), &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket.is_open()) {
        if (errno == EMFILE || errno == ENFILE) {
            if (const int error = errno; log_budget_.take()) {
                log::warning(fmt::format("input {} cannot accept a connection: {}", input_.name,
                                         error_text(error)));
            }
            std::this_thread::sleep_for(std::chrono::milliseconds(10));
        }
        return false;
    }
    if (admits(peer.endpoint()) && may_shake_hands(peer.endpoint())) {
        TlsSession session = tls_ ? tls_->open_session(socket.get()) : nullptr;
        add(std::move(socket), std::move(session), peer.endpoint());
    } else {
        // A reset tells the sender that nothing was taken.
        set_option(socket.get(), SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
    }
    return true;
}

/// A client that has shown its cookie gets a socket of its own on the same port, which the kernel
/// prefers.
void ConnectionListener::accept_datagrams() {
    SocketAddress peer;
    socklen_t size = SocketAddress::size;
    if (recvfrom(socket_->get(), nullptr, 0, MSG_PEEK, peer.get(), &size) < 0) {
        return;
    }
    if (!admits(peer.endpoint())) {
        recv(socket_->get(), nullptr, 0, 0);
        return;
    }
    greeter_ = greeter_ ? std::move(greeter_) : tls_->open_session(socket_->get());
    if (TlsSession session = greet(greeter_)) {
        adopt(std::move(session));
    }
}

/// The old session lives until the new client has shown its cookie (RFC 6347 section 4.2.8).
void ConnectionListener::replace(u32 id) {
    TlsSession greeter = tls_->open_session(connections_.at(id).socket());
    if (TlsSession session = greet(greeter)) {
        // A close_notify of the old session would only confuse the new client.
        remove(id, false);
        adopt(std::move(session));
    }
}

void ConnectionListener::adopt(TlsSession session) {
    SocketAddress peer;
    BIO_ctrl(SSL_get_rbio(session.get()), BIO_CTRL_DGRAM_GET_PEER, SocketAddress::size, peer.get());
    // The greeting may have read on to another client's datagram.
    Descriptor socket = admits(peer.endpoint()) && may_shake_hands(peer.endpoint())
                            ? bind_socket(input_.scheme, local_, false)
                            : Descriptor();
    if (socket.is_open() && ::connect(socket.get(), peer.get(), SocketAddress::size) == 0) {
        add(std::move(socket), std::move(session), peer.endpoint());
    }
}

}  // namespace weir::drivers::socket
