#include "drivers/socket/connection.hpp"

#include <algorithm>

#include "ipfix/wire.hpp"

namespace weir::drivers::socket {

using Status = Channel::Status;

/// Takes the whole messages off the buffer. False if it is no IPFIX, after which no boundary can be
/// trusted.
bool Connection::feed_messages(runtime::InputQueue& feed, runtime::ReceiveBuffer& buffer,
                               const Channel::Received& received) {
    collect::Datagram datagram = pattern_;
    datagram.stream = received.stream;
    Bytes rest = buffer.unread();
    const u64 now = steady_nanoseconds();
    const auto put = [&](std::size_t size) {
        datagram.payload = buffer.take(size);
        datagram.arrival = pattern_.arrival = std::max(pattern_.arrival + 1, now);
        feed.put(input_, datagram, buffer.hold());
        rest = buffer.unread();
    };
    if (channel_.keeps_boundaries()) {
        if (rest.size() > ipfix::largest_message ||
            (pattern_.is_reliable && rest.size() >= 2 && load16(rest.data()) != ipfix::version)) {
            return false;
        }
        if (received.ends_message) {
            put(rest.size());
        }
        return true;
    }
    while (rest.size() >= 4) {
        const u16 length = load16(&rest[2]);
        if (load16(rest.data()) != ipfix::version || length < ipfix::header_size) {
            return false;
        }
        if (length > rest.size()) {
            break;
        }
        put(length);
    }
    return true;
}

Connection::Event Connection::advance(runtime::InputQueue& feed, runtime::ReceiveBuffer& buffer) {
    constexpr unsigned fair_share = 16;
    has_more_ = false;
    Unread unread = std::exchange(unread_, {});
    const u64 last_arrival = pattern_.arrival;
    if (!is_established_) {
        const Status status = channel_.shake_hands();
        if (status != Status::done) {
            return status == Status::again ? Event::none : fail(Event::refused, channel_.error());
        }
        is_established_ = has_more_ = true;
        unread_ = unread;
        return Event::established;
    }
    Status status = Status::done;
    buffer.take(buffer.unread().size());
    buffer.append(partial_);
    for (unsigned reads = 0; reads < fair_share && status == Status::done; ++reads) {
        if (channel_.is_greeted_anew()) {
            return Event::greeted_anew;
        }
        Channel::Received received;
        status = channel_.read(buffer.room(ipfix::largest_message + 1), received);
        unread.take(received.size);
        buffer.fill(received.size);
        if (status == Status::done && !feed_messages(feed, buffer, received)) {
            return fail(Event::broken, "the peer has sent something other than an IPFIX message");
        }
    }
    // Only whole messages count, or an octet now and then would keep a connection for ever.
    if (pattern_.arrival != last_arrival) {
        begun_at_ = moved_at_ = steady_millis();
    } else if (partial_.empty()) {
        begun_at_ = steady_millis();
    }
    const Bytes rest = buffer.unread();
    partial_.assign(rest.begin(), rest.end());
    has_more_ = status == Status::done;
    unread_ = has_more_ ? unread : Unread();
    if (status == Status::closed) {
        return rest.empty() ? Event::ended
                            : fail(Event::broken, "the connection ended within a message");
    }
    return status == Status::failed ? fail(Event::broken, channel_.error()) : Event::none;
}

Connection::Event Connection::check_time(runtime::InputQueue& feed, runtime::ReceiveBuffer& buffer,
                                         Millis now) {
    const auto is_stalled = [&] { return !partial_.empty() && now > begun_at_ + (5 * minute); };
    const auto is_silent = [&] { return silence(now) > longest_silence_; };
    if (is_established_ && !is_stalled() && !is_silent()) {
        return Event::none;
    }
    // The delay may be ours, behind a congested output, so what has come meanwhile counts.
    if (const Event event = advance(feed, buffer); event != Event::none) {
        return event;
    }
    if (!is_established_) {
        return silence(now) > 10 * second ? fail(Event::refused, "the handshake has taken too long")
                                          : Event::none;
    }
    if (is_stalled()) {
        return fail(Event::broken, "the peer has stalled within a message");
    }
    return is_silent() ? Event::ended : Event::none;
}

void Connection::end(runtime::InputQueue& feed, bool tells_peer) {
    if (tells_peer) {
        channel_.shut_down();
    }
    if (is_established_) {
        collect::Datagram last = pattern_;
        last.ends_connection = true;
        feed.put(input_, last);
    }
}

}  // namespace weir::drivers::socket
