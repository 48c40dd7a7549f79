#pragma once

#include <cerrno>
#include <span>
#include <string>
#include <vector>

#include "core/descriptor.hpp"
#include "core/gather.hpp"
#include "drivers/socket/tls_context.hpp"

namespace weir::drivers::socket {

/// A socket of this scheme that does not block. Not open, with errno set, if it cannot be had.
Descriptor open_socket(config::Scheme scheme, bool is_v4);

/// Throws `Failure` if the kernel lacks the scheme's protocol.
void require_support(config::Scheme scheme);

/// One connection by TCP, SCTP, TLS or DTLS. Nothing here blocks.
class Channel {
public:
    enum class Status : u8 { done, again, closed, failed };

    /// How SCTP is to carry a message.
    struct Carriage {
        u16 stream = 0;
        u32 lifetime = 0;  // 0 for reliable
    };

    struct Received {
        std::size_t size = 0;
        u16 stream = 0;
        bool ends_message = false;  // for SCTP and DTLS
    };

    /// `session` is null without TLS.
    Channel(config::Scheme scheme, Descriptor socket, TlsSession session);

    int socket() const { return socket_.get(); }
    const SSL* session() const { return session_.get(); }
    bool keeps_boundaries() const {
        return scheme_ == config::Scheme::sctp || scheme_ == config::Scheme::dtls;
    }

    Status shake_hands();

    /// TLS 1.3 lets a client finish before the server has looked at its certificate.
    bool awaits_verdict() const;

    /// Whether the next DTLS datagram begins another handshake, as a client does that has
    /// restarted.
    bool is_greeted_anew() const;

    Status read(std::span<u8> room, Received& received);

    // After `again`, the next of these calls must have the same octets.

    /// For a stream. Takes what it has written off `rest`.
    Status write(Gather& rest);
    /// Where boundaries are kept. Writes all or nothing.
    Status write_message(Bytes message, Carriage carriage);

    /// Whether the last call that said `again` waits to write, rather than to read.
    bool wants_to_write() const { return wants_to_write_; }

    /// How many of the written octets the peer has acknowledged. It may tell of fewer than before.
    u64 acknowledged();

    u16 outgoing_streams() const;
    u64 abandoned_messages() const;

    /// Tells the peer that no more will come.
    void shut_down();

    /// Closing will discard what the kernel has not delivered.
    void abort() const;

    const std::string& error() const { return error_; }

private:
    /// Where a TLS record ends, among the octets that were written and those on the wire.
    struct RecordEnd {
        u64 written;
        u64 wire;
    };

    Status write_plain(Gather& rest);
    Status write_records(Gather& rest);
    Status after_tls(int result);
    Status after_system(bool is_writing);

    config::Scheme scheme_;
    Descriptor socket_;
    TlsSession session_;
    u64 written_ = 0;
    std::vector<RecordEnd> unacknowledged_;
    bool wants_to_write_ = false;
    bool has_failed_ = false;
    std::string error_;
};

}  // namespace weir::drivers::socket
