#include "drivers/socket/channel.hpp"

#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <utility>

#include "core/endian.hpp"
#include "core/text.hpp"
#include "drivers/socket/sctp.hpp"
#include "drivers/socket/udp_socket.hpp"

namespace weir::drivers::socket {

using config::Scheme;

namespace {

/// `SSL_get_error` blames a call for whatever it finds, also from the thread's other connections.
void forget_errors() {
    if (ERR_peek_error() != 0) {
        ERR_clear_error();
    }
    errno = 0;
}

/// OpenSSL would take an empty datagram, which anyone can send, for the end of a stream.
long skip_empty_datagram(BIO* bio, int operation, const char* /*data*/, std::size_t /*size*/,
                         int /*command*/, long /*argument*/, int result, std::size_t* /*done*/) {
    if (operation != (BIO_CB_READ | BIO_CB_RETURN) || result != 0) {
        return result;
    }
    BIO_set_retry_read(bio);
    return -1;
}

}  // namespace

Descriptor open_socket(Scheme scheme, bool is_v4) {
    Descriptor socket(
        ::socket(is_v4 ? AF_INET : AF_INET6,
                 (scheme == Scheme::dtls ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC,
                 scheme == Scheme::sctp ? IPPROTO_SCTP : 0));
    if (!socket.is_open()) {
        return socket;
    }
    if (!is_v4) {
        set_option(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, 1);
    }
    if (scheme == Scheme::sctp) {
        sctp::prepare(socket.get());
    } else if (scheme != Scheme::dtls) {
        // A peer that has vanished is noticed within two minutes of silence.
        set_option(socket.get(), SOL_SOCKET, SO_KEEPALIVE, 1);
        set_option(socket.get(), IPPROTO_TCP, TCP_KEEPIDLE, 60);
        set_option(socket.get(), IPPROTO_TCP, TCP_KEEPINTVL, 10);
        set_option(socket.get(), IPPROTO_TCP, TCP_KEEPCNT, 6);
        set_option(socket.get(), IPPROTO_TCP, TCP_NODELAY, 1);
    }
    return socket;
}

void require_support(Scheme scheme) {
    if (scheme == Scheme::sctp && !open_socket(scheme, true).is_open()) {
        throw Failure(
            fmt::format("this kernel has no SCTP ({}); load it with 'modprobe sctp', or use TCP",
                        error_text(errno)));
    }
}

Channel::Channel(Scheme scheme, Descriptor socket, TlsSession session)
    : scheme_(scheme), socket_(std::move(socket)), session_(std::move(session)) {
    if (scheme == Scheme::dtls) {
        SocketAddress peer;
        socklen_t size = SocketAddress::size;
        getpeername(socket_.get(), peer.get(), &size);
        BIO_set_fd(SSL_get_rbio(session_.get()), socket_.get(), BIO_NOCLOSE);
        BIO_ctrl_set_connected(SSL_get_rbio(session_.get()), peer.get());
        BIO_set_callback_ex(SSL_get_rbio(session_.get()), skip_empty_datagram);
    }
}

Channel::Status Channel::after_tls(int result) {
    const int kind = result > 0 ? SSL_ERROR_NONE : SSL_get_error(session_.get(), result);
    wants_to_write_ = kind == SSL_ERROR_WANT_WRITE;
    if (kind == SSL_ERROR_NONE || kind == SSL_ERROR_WANT_READ || wants_to_write_) {
        return kind == SSL_ERROR_NONE ? Status::done : Status::again;
    }
    errno = kind == SSL_ERROR_ZERO_RETURN ? 0 : errno;
    error_ = TlsContext::last_error(session_.get());
    has_failed_ |= kind != SSL_ERROR_ZERO_RETURN;
    return kind == SSL_ERROR_ZERO_RETURN ? Status::closed : Status::failed;
}

Channel::Status Channel::after_system(bool is_writing) {
    wants_to_write_ = is_writing;
    if (errno == EAGAIN || errno == EINTR) {
        return Status::again;
    }
    error_ = error_text(errno);
    has_failed_ = true;
    return Status::failed;
}

Channel::Status Channel::shake_hands() {
    if (!session_) {
        return Status::done;
    }
    forget_errors();
    if (scheme_ == Scheme::dtls) {
        DTLSv1_handle_timeout(session_.get());
    }
    errno = 0;
    return after_tls(SSL_do_handshake(session_.get()));
}

bool Channel::awaits_verdict() const {
    return scheme_ == Scheme::tls && SSL_version(session_.get()) >= TLS1_3_VERSION &&
           !TlsContext::has_ticket(session_.get());
}

bool Channel::is_greeted_anew() const {
    constexpr std::size_t epoch_at = 3;
    constexpr std::size_t random_at = DTLS1_RT_HEADER_LENGTH + DTLS1_HM_HEADER_LENGTH + 2;
    std::array<u8, random_at + SSL3_RANDOM_SIZE> start{};
    if (scheme_ != Scheme::dtls || SSL_has_pending(session_.get()) == 1 ||
        recv(socket(), start.data(), start.size(), MSG_PEEK) != std::ssize(start) ||
        start[0] != SSL3_RT_HANDSHAKE || load16(&start[epoch_at]) != 0 ||
        start[DTLS1_RT_HEADER_LENGTH] != SSL3_MT_CLIENT_HELLO) {
        return false;
    }
    // A late copy of this session's own ClientHello has the same random.
    std::array<u8, SSL3_RANDOM_SIZE> own{};
    SSL_get_client_random(session_.get(), own.data(), own.size());
    return !std::ranges::equal(own, std::span(start).subspan(random_at));
}

Channel::Status Channel::read(std::span<u8> room, Received& received) {
    received = {.ends_message = scheme_ == Scheme::dtls};
    if (session_) {
        forget_errors();
        return after_tls(SSL_read_ex(session_.get(), room.data(), room.size(), &received.size));
    }
    const ssize_t size = scheme_ == Scheme::sctp
                             ? sctp::receive(socket(), room, received.stream, received.ends_message)
                             : recv(socket(), room.data(), room.size(), 0);
    if (size == 0) {
        error_ = "the peer has closed the connection";
    }
    received.size = static_cast<std::size_t>(std::max<ssize_t>(size, 0));
    return size > 0 ? Status::done : size == 0 ? Status::closed : after_system(false);
}

Channel::Status Channel::write(Gather& rest) {
    if (!session_) {
        return write_plain(rest);
    }
    // OpenSSL writes each record by itself, and the kernel would send each at once.
    const bool is_corked =
        rest.size() > SSL3_RT_MAX_PLAIN_LENGTH && set_option(socket(), IPPROTO_TCP, TCP_CORK, 1);
    const Status status = write_records(rest);
    if (is_corked) {
        set_option(socket(), IPPROTO_TCP, TCP_CORK, 0);
    }
    return status;
}

Channel::Status Channel::write_plain(Gather& rest) {
    for (Gather::Vectors room; !rest.empty();) {
        const std::span<iovec> vectors = rest.describe(room);
        const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = vectors.size()};
        const ssize_t size = sendmsg(socket(), &message, MSG_NOSIGNAL);
        if (size < 0) {
            return after_system(true);
        }
        written_ += static_cast<u64>(size);
        rest.advance(static_cast<std::size_t>(size));
    }
    return Status::done;
}

Channel::Status Channel::write_records(Gather& rest) {
    while (!rest.empty()) {
        std::size_t size = 0;
        forget_errors();
        if (const Status status = after_tls(
                SSL_write_ex(session_.get(), rest.front().data(), rest.front().size(), &size));
            status != Status::done) {
            return status;
        }
        written_ += size;
        unacknowledged_.push_back(
            {.written = written_, .wire = BIO_number_written(SSL_get_wbio(session_.get()))});
        rest.advance(size);
    }
    return Status::done;
}

Channel::Status Channel::write_message(Bytes message, Carriage carriage) {
    Status status = Status::done;
    if (session_) {
        std::size_t size = 0;
        forget_errors();
        status = after_tls(SSL_write_ex(session_.get(), message.data(), message.size(), &size));
    } else if (sctp::send(socket(), message, carriage.stream, carriage.lifetime) < 0) {
        status = after_system(true);
    }
    written_ += status == Status::done ? message.size() : 0;
    return status;
}

u64 Channel::acknowledged() {
    if (scheme_ == Scheme::dtls) {
        return written_;
    }
    if (scheme_ == Scheme::sctp) {
        // An association that fails frees its queue, which must not pass for delivery.
        const u64 queued = sctp::queued_octets(socket());
        pollfd state{.fd = socket(), .events = 0, .revents = 0};
        poll(&state, 1, 0);
        return !has_failed_ && (state.revents & POLLERR) == 0
                   ? written_ - std::min(queued, written_)
                   : 0;
    }
    int waiting = 0;
    if (ioctl(socket(), TIOCOUTQ, &waiting) != 0) {
        return 0;
    }
    const u64 given = session_ ? BIO_number_written(SSL_get_wbio(session_.get())) : written_;
    const u64 wire = given - std::min(static_cast<u64>(waiting), given);
    if (!session_) {
        return wire;
    }
    // The peer can read nothing of a record until it has all.
    const auto open = std::ranges::upper_bound(unacknowledged_, wire, {}, &RecordEnd::wire);
    const u64 readable = open == unacknowledged_.begin() ? 0 : open[-1].written;
    unacknowledged_.erase(unacknowledged_.begin(), open);
    return readable;
}

u16 Channel::outgoing_streams() const {
    return scheme_ == Scheme::sctp ? sctp::outgoing_streams(socket()) : 1;
}

u64 Channel::abandoned_messages() const {
    return scheme_ == Scheme::sctp ? sctp::abandoned_messages(socket()) : 0;
}

void Channel::shut_down() {
    if (session_ && SSL_is_init_finished(session_.get()) == 1 && !has_failed_) {
        SSL_shutdown(session_.get());
        ERR_clear_error();
    }
    shutdown(socket(), SHUT_WR);
}

void Channel::abort() const {
    set_option(socket(), SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
}

}  // namespace weir::drivers::socket
