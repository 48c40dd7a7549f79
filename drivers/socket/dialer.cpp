#include "drivers/socket/dialer.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <utility>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/socket/sctp.hpp"
#include "drivers/socket/udp_socket.hpp"

namespace weir::drivers::socket {

Dialer::Dialer(const config::Output& output, runtime::IoPool& pool, CounterGroup& counters)
    : output_(output),
      pool_(pool),
      failures_(counters.counter("connection_failures",
                                 "Attempts to connect that failed, and connections that broke")) {
    require_support(output.scheme);
    if (output.is_tls()) {
        TlsContext::expiry_in(counters).set(tls_.emplace(output, false).expiry());
    }
}

runtime::IoWait Dialer::awaited(Millis now) const {
    if (phase_ <= Phase::resolving) {
        return {.until = phase_ == Phase::idle
                             ? next_attempt_
                             : runtime::IoWait::poll_time(
                                   next_attempt_ - output_.delivery.reconnect, now)};
    }
    // DTLS repeats its handshake by a timer of its own.
    return {
        .until = std::min(deadline_, output_.scheme == config::Scheme::dtls ? now + 50 : never),
        .descriptor = channel_ ? channel_->socket() : connecting_.get(),
        .events = static_cast<short>(channel_ && !channel_->wants_to_write() ? POLLIN : POLLOUT)};
}

void Dialer::connect_next() {
    channel_.reset();
    connecting_.close();
    for (; !untried_.empty(); untried_.pop_back()) {
        SocketAddress peer(untried_.back());
        Descriptor socket = open_socket(output_.scheme, untried_.back().address.is_v4());
        if (output_.scheme == config::Scheme::sctp) {
            sctp::ask_for_streams(socket.get(), output_.delivery.streams);
        }
        if (socket.is_open() &&
            (connect(socket.get(), peer.get(), SocketAddress::size) == 0 || errno == EINPROGRESS)) {
            connecting_ = std::move(socket);
            phase_ = Phase::connecting;
            deadline_ = steady_millis() + output_.delivery.connect_timeout;
            return;
        }
        cause_ = error_text(errno);
    }
    phase_ = Phase::idle;
    ++failures_;
    if (std::exchange(logged_cause_, cause_) != cause_) {
        log::warning(fmt::format("output {} cannot connect to {}: {}; trying again every {}",
                                 output_.name, printable(output_.url), cause_,
                                 format_duration(output_.delivery.reconnect)));
    }
}

void Dialer::give_up_address(const std::string& cause) {
    cause_ = cause;
    untried_.pop_back();
    connect_next();
}

void Dialer::go_on_connecting() {
    if (pollfd writable{.fd = connecting_.get(), .events = POLLOUT, .revents = 0};
        poll(&writable, 1, 0) != 1) {
        return;
    }
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(connecting_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
    // With nobody listening on a port of its own host, a socket can be given that port and reach
    // itself.
    size = SocketAddress::size;
    if (SocketAddress own; error == 0 && getsockname(connecting_.get(), own.get(), &size) == 0 &&
                           own.endpoint() == untried_.back()) {
        error = ECONNREFUSED;
    }
    if (error != 0) {
        give_up_address(error_text(error));
        return;
    }
    TlsSession session = tls_ ? tls_->open_session(connecting_.get()) : nullptr;
    channel_.emplace(output_.scheme, std::move(connecting_), std::move(session));
    phase_ = Phase::shaking_hands;
}

/// Data that a server discards along with the client would count as delivered. One that sends no
/// ticket is given a second to object.
bool Dialer::is_accepted() {
    if (phase_ == Phase::shaking_hands) {
        const Channel::Status status = channel_->shake_hands();
        if (status != Channel::Status::done) {
            if (status != Channel::Status::again) {
                give_up_address(channel_->error());
            }
            return false;
        }
        phase_ = Phase::awaiting_verdict;
        deadline_ = steady_millis() + second;
    }
    std::array<u8, 256> ignored{};
    if (Channel::Received received;
        channel_->awaits_verdict() && channel_->read(ignored, received) > Channel::Status::again) {
        give_up_address(channel_->error());
        return false;
    }
    return !channel_->awaits_verdict() || steady_millis() >= deadline_;
}

std::optional<Channel> Dialer::advance() {
    const Millis now = steady_millis();
    if (phase_ == Phase::idle && now >= next_attempt_) {
        next_attempt_ = now + output_.delivery.reconnect;
        resolving_ = resolve_aside(pool_, output_.host, output_.endpoint);
        phase_ = Phase::resolving;
    }
    if (phase_ == Phase::resolving &&
        resolving_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
        const Resolution resolution = resolving_.get();
        untried_.assign(resolution.endpoints.rbegin(), resolution.endpoints.rend());
        cause_ = resolution.error;
        connect_next();
    }
    if (phase_ == Phase::connecting) {
        go_on_connecting();
    }
    if (phase_ >= Phase::shaking_hands && is_accepted()) {
        phase_ = Phase::idle;
        logged_cause_.clear();
        return std::exchange(channel_, std::nullopt);
    }
    if ((phase_ == Phase::connecting || phase_ == Phase::shaking_hands) && now >= deadline_) {
        give_up_address("no answer");
    }
    return std::nullopt;
}

}  // namespace weir::drivers::socket
