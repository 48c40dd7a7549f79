#pragma once

#include <string>
#include <utility>
#include <vector>

#include "drivers/socket/channel.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/io/input_queue.hpp"

namespace weir::drivers::socket {

/// An exporter's connection to an input. It cuts what comes into messages.
class Connection {
public:
    enum class Event : u8 { none, established, greeted_anew, ended, refused, broken };

    /// `pattern` is what all its messages have in common. `tls` is the channel's, if it has one.
    Connection(Channel channel, std::shared_ptr<const TlsContext> tls, u32 input,
               const collect::Datagram& pattern, Millis longest_silence)
        : tls_(std::move(tls)),
          channel_(std::move(channel)),
          input_(input),
          pattern_(pattern),
          longest_silence_(longest_silence) {}

    /// Feeds some of what has come. All connections may share the buffer.
    Event advance(runtime::InputQueue& feed, runtime::ReceiveBuffer& buffer);

    /// The same, without news from the socket, for when time has passed.
    Event check_time(runtime::InputQueue& feed, runtime::ReceiveBuffer& buffer, Millis now);

    /// Tells the workers that its sessions are over.
    void end(runtime::InputQueue& feed, bool tells_peer);

    /// What has come by now is to be read before the end. Only `advance` can tell that none is
    /// left.
    void note_stop() { unread_ = Unread(socket()); }
    bool has_unread() const { return unread_.is_left(); }

    /// Whether it stopped reading before it had to.
    bool has_more() const { return has_more_; }
    /// Since its last whole message, or its start.
    Millis silence(Millis now) const { return now - std::min(now, moved_at_); }
    bool has_spoken() const { return pattern_.arrival != 0; }
    u32 take_kernel_drops() { return take_drops(socket(), drops_seen_); }
    int socket() const { return channel_.socket(); }
    const net::Endpoint& peer() const { return pattern_.source; }
    /// Null until the peer has shown its certificate.
    const SSL* session() const { return is_established_ ? channel_.session() : nullptr; }
    /// The start of a message that has not come whole.
    Bytes partial() const { return partial_; }
    void resume(Bytes partial) {
        partial_.assign(partial.begin(), partial.end());
        begun_at_ = moved_at_;
    }
    const std::string& cause() const { return cause_; }

private:
    bool feed_messages(runtime::InputQueue& feed, runtime::ReceiveBuffer& buffer,
                       const Channel::Received& received);
    Event fail(Event event, std::string cause) {
        cause_ = std::move(cause);
        return event;
    }

    std::shared_ptr<const TlsContext> tls_;
    Channel channel_;
    u32 input_;
    collect::Datagram pattern_;
    Millis longest_silence_;
    Millis moved_at_ = steady_millis();
    Millis begun_at_ = 0;  // the message in `partial_`
    bool is_established_ = false;
    bool has_more_ = false;
    u32 drops_seen_ = 0;
    Unread unread_;
    std::vector<u8> partial_;
    std::string cause_;
};

}  // namespace weir::drivers::socket
