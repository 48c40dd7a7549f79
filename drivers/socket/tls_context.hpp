#pragma once

#include <openssl/ssl.h>

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "core/counters.hpp"

namespace weir::drivers::socket {

struct FreeTls {
    void operator()(SSL* session) const { SSL_free(session); }
    void operator()(SSL_CTX* context) const { SSL_CTX_free(context); }
};
using TlsSession = std::unique_ptr<SSL, FreeTls>;

/// The certificates and rules of one TLS or DTLS link. Each end checks the other (RFC 7011
/// section 11.3).
class TlsContext : Pinned {
public:
    /// Throws `ConfigError` or `Failure`.
    TlsContext(const config::Link& link, bool is_server);

    /// On a socket that is connected, or for a DTLS server's first step, bound.
    TlsSession open_session(int socket) const;

    /// Whether it would take the peer of a session that another context has let in, but for the
    /// time that has passed since.
    bool still_trusts(const SSL* session) const;

    /// When its own certificate expires, in seconds since 1970.
    static Counter& expiry_in(CounterGroup& counters);
    u64 expiry() const;

    /// Why the latest call on this thread has failed.
    static std::string last_error(const SSL* session);

    /// Whether the server has sent a ticket, which it does only after it has accepted the client.
    static bool has_ticket(const SSL* session) { return SSL_get_app_data(session) != nullptr; }

private:
    static const TlsContext& of(const SSL* session);
    bool allows_name_of(X509* certificate) const;
    static int verify(int is_valid, X509_STORE_CTX* store);
    static int make_cookie(SSL* session, u8* cookie, unsigned* size);
    static int check_cookie(SSL* session, const u8* cookie, unsigned size);

    bool is_server_;
    bool is_datagram_;
    std::string host_;
    std::vector<std::string> peers_;
    std::array<u64, 4> cookie_key_;
    std::unique_ptr<SSL_CTX, FreeTls> context_;
};

}  // namespace weir::drivers::socket
