#include "drivers/socket/tls_context.hpp"

#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/hmac.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <cerrno>
#include <ctime>
#include <filesystem>
#include <functional>
#include <string_view>

#include "core/digest.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/socket/udp_socket.hpp"

namespace weir::drivers::socket {
namespace {

bool has_name(X509* certificate, const std::string& name) {
    return (net::Address::parse(name) && X509_check_ip_asc(certificate, name.c_str(), 0) == 1) ||
           X509_check_host(certificate, name.data(), name.size(), X509_CHECK_FLAG_NO_WILDCARDS,
                           nullptr) == 1;
}

}  // namespace

TlsContext::TlsContext(const config::Link& link, bool is_server)
    : is_server_(is_server),
      is_datagram_(link.scheme == config::Scheme::dtls),
      host_(link.host),
      peers_(link.tls.peers),
      cookie_key_{secret(), secret(), secret(), secret()},
      context_(SSL_CTX_new(is_datagram_ ? DTLS_method() : TLS_method())) {
    SSL_CTX* const context = context_.get();
    if (context == nullptr) {
        throw Failure("OpenSSL cannot start; see its configuration: " + last_error(nullptr));
    }
    const auto require = [&](int result, std::string_view what, const std::filesystem::path& path) {
        if (result != 1) {
            throw ConfigError(link.tls.where,
                              fmt::format("cannot use the {} {}: {}", what, quote(path.string()),
                                          last_error(nullptr)));
        }
    };
    ERR_clear_error();
    // A key with a passphrase is an error, not a prompt.
    SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });
    require(SSL_CTX_use_certificate_chain_file(context, link.tls.certificate.c_str()),
            "certificate", link.tls.certificate);
    require(SSL_CTX_use_PrivateKey_file(context, link.tls.key.c_str(), SSL_FILETYPE_PEM), "key",
            link.tls.key);
    require(SSL_CTX_check_private_key(context), "key", link.tls.key);
    require(SSL_CTX_load_verify_locations(context, link.tls.ca.c_str(), nullptr), "ca",
            link.tls.ca);
    if (X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(context))) < 0) {
        log::warning(fmt::format("the certificate {} has expired, so peers will refuse it",
                                 quote(link.tls.certificate.string())));
    }
    if (!is_server && peers_.empty()) {
        peers_.push_back(host_.empty() ? link.endpoint.address.text() : host_);
    }
    SSL_CTX_set_app_data(context, this);
    // The machine's configuration of OpenSSL may ask for more.
    const long oldest =
        is_datagram_ ? DTLS1_2_VERSION
                     : std::max<long>(TLS1_2_VERSION, SSL_CTX_get_min_proto_version(context));
    if (SSL_CTX_set_min_proto_version(context, oldest) != 1 ||
        SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20:DHE+AESGCM:!aNULL") != 1) {
        throw Failure("OpenSSL lacks the protocols or ciphers of Weir: " + last_error(nullptr));
    }
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, verify);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE);
    // IPFIX has lengths of its own, so a connection that is cut short shows without TLS's help.
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF |
                                     (is_datagram_ ? SSL_OP_NO_QUERY_MTU : 0));
    if (is_server) {
        // Every connection shows its certificate: the one ticket names a session that nobody keeps.
        SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
        SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
        SSL_CTX_set_num_tickets(context, 1);
        SSL_CTX_set_dh_auto(context, 1);  // without parameters, no DHE cipher is ever chosen
        SSL_CTX_set_cookie_generate_cb(context, make_cookie);
        SSL_CTX_set_cookie_verify_cb(context, check_cookie);
    } else {
        SSL_CTX_set_session_cache_mode(context,
                                       SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL_STORE);
        SSL_CTX_sess_set_new_cb(context, [](SSL* session, SSL_SESSION* /*ticket*/) {
            SSL_set_app_data(session, session);
            return 0;
        });
    }
}

Counter& TlsContext::expiry_in(CounterGroup& counters) {
    return counters.gauge("certificate_expiry_timestamp_seconds",
                          "When Weir's own TLS certificate expires, as UNIX time");
}

u64 TlsContext::expiry() const {
    std::tm parts{};
    ASN1_TIME_to_tm(X509_get0_notAfter(SSL_CTX_get0_certificate(context_.get())), &parts);
    return static_cast<u64>(std::max<std::time_t>(timegm(&parts), 1));
}

bool TlsContext::still_trusts(const SSL* session) const {
    X509* const peer = SSL_get0_peer_certificate(session);
    const std::unique_ptr<X509_STORE_CTX, decltype(&X509_STORE_CTX_free)> check(
        X509_STORE_CTX_new(), X509_STORE_CTX_free);
    if (peer == nullptr || !check ||
        X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context_.get()), peer,
                            SSL_get_peer_cert_chain(session)) != 1) {
        return false;
    }
    X509_STORE_CTX_set_flags(check.get(), X509_V_FLAG_NO_CHECK_TIME);
    return X509_verify_cert(check.get()) == 1 && allows_name_of(peer);
}

bool TlsContext::allows_name_of(X509* certificate) const {
    return peers_.empty() || std::ranges::any_of(peers_, std::bind_front(has_name, certificate));
}

const TlsContext& TlsContext::of(const SSL* session) {
    return *static_cast<const TlsContext*>(SSL_CTX_get_app_data(SSL_get_SSL_CTX(session)));
}

int TlsContext::verify(int is_valid, X509_STORE_CTX* store) {
    const TlsContext& context = of(
        static_cast<SSL*>(X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx())));
    if (is_valid == 0 || X509_STORE_CTX_get_error_depth(store) != 0 ||
        context.allows_name_of(X509_STORE_CTX_get_current_cert(store))) {
        return is_valid;
    }
    X509_STORE_CTX_set_error(store, X509_V_ERR_HOSTNAME_MISMATCH);
    return 0;
}

/// A client proves with it that it gets what is sent to its address, before the server keeps any
/// state.
int TlsContext::make_cookie(SSL* session, u8* cookie, unsigned* size) {
    SocketAddress peer;
    BIO_ctrl(SSL_get_rbio(session), BIO_CTRL_DGRAM_GET_PEER, SocketAddress::size, peer.get());
    const std::string text = peer.endpoint().text();
    const auto& key = of(session).cookie_key_;
    return HMAC(EVP_sha256(), key.data(), sizeof key, as_bytes(text).data(), text.size(), cookie,
                size) != nullptr
               ? 1
               : 0;
}

int TlsContext::check_cookie(SSL* session, const u8* cookie, unsigned size) {
    std::array<u8, EVP_MAX_MD_SIZE> expected{};
    unsigned expected_size = 0;
    return make_cookie(session, expected.data(), &expected_size) == 1 && size == expected_size &&
                   CRYPTO_memcmp(cookie, expected.data(), size) == 0
               ? 1
               : 0;
}

TlsSession TlsContext::open_session(int socket) const {
    constexpr long handshake_mtu = 1200;
    TlsSession session(SSL_new(context_.get()));
    BIO* const channel =
        is_datagram_ ? BIO_new_dgram(socket, BIO_NOCLOSE) : BIO_new_socket(socket, BIO_NOCLOSE);
    if (!session || channel == nullptr) {
        BIO_free(channel);
        throw std::bad_alloc();
    }
    SSL_set_bio(session.get(), channel, channel);
    is_server_ ? SSL_set_accept_state(session.get()) : SSL_set_connect_state(session.get());
    if (is_datagram_) {
        SSL_set_mtu(session.get(), handshake_mtu);
    }
    if (!is_server_ && !host_.empty()) {
        SSL_set_tlsext_host_name(session.get(), host_.c_str());
    }
    return session;
}

std::string TlsContext::last_error(const SSL* session) {
    const int system_error = errno;
    const unsigned long error = ERR_peek_error();
    ERR_clear_error();
    if (const long verdict = session == nullptr ? X509_V_OK : SSL_get_verify_result(session);
        verdict != X509_V_OK) {
        return verdict == X509_V_ERR_HOSTNAME_MISMATCH
                   ? "its certificate has none of the names that are allowed; see 'peers'"
                   : fmt::format("its certificate is refused: {}",
                                 X509_verify_cert_error_string(verdict));
    }
    if (ERR_SYSTEM_ERROR(error)) {
        return error_text(ERR_GET_REASON(error));
    }
    const char* const reason = ERR_reason_error_string(error);
    return error != 0 && reason != nullptr ? reason
           : system_error != 0             ? error_text(system_error)
                                           : "the peer has closed the connection";
}

}  // namespace weir::drivers::socket
