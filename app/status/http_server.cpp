#include "app/status/http_server.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <microhttpd.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <ranges>

#include "core/error.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app::status {
namespace {

constexpr unsigned most_clients = 128;
constexpr std::size_t most_owed = 64 << 20;
constexpr Millis longest_exchange = 30 * second;

constexpr std::array<std::pair<const char*, const char*>, 6> standing_headers{{
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
     "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
     "require-trusted-types-for 'script'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Referrer-Policy", "no-referrer"},
    {"Cache-Control", "no-store"},
    {"Allow", "GET, HEAD"},
}};

MHD_Result send_response(MHD_Connection* connection, Response& response) {
    const std::unique_ptr<MHD_Response, void (*)(MHD_Response*)> reply(
        MHD_create_response_from_buffer(response.body.size(), response.body.data(),
                                        MHD_RESPMEM_MUST_COPY),
        MHD_destroy_response);
    if (!reply) {
        return MHD_NO;
    }
    MHD_add_response_header(reply.get(), "Content-Type", response.type);
    for (const auto& [name, value] : standing_headers) {
        MHD_add_response_header(reply.get(), name, value);
    }
    return MHD_queue_response(connection, response.status, reply.get());
}

bool has_body(MHD_Connection* connection) {
    const char* length = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Content-Length");
    return (length != nullptr && std::string_view(length) != "0") ||
           MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Transfer-Encoding") != nullptr;
}

}  // namespace

/// libmicrohttpd calls these, from within `run`.
struct HttpServer::Callbacks {
    static Client& client_of(MHD_Connection* connection) {
        return *static_cast<Client*>(
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)
                ->socket_context);
    }

    static void on_connection(void* self, MHD_Connection* connection, void** context,
                              MHD_ConnectionNotificationCode event) {
        std::list<Client>& clients = static_cast<HttpServer*>(self)->clients_;
        if (event == MHD_CONNECTION_NOTIFY_STARTED) {
            *context = &clients.emplace_back(Client{
                .socket = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)
                              ->connect_fd,
                .since = steady_millis()});
        } else {
            clients.remove_if([&](const Client& client) { return &client == *context; });
        }
    }

    static MHD_Result on_request(void* self, MHD_Connection* connection, const char* path,
                                 const char* method, const char* /*version*/, const char* /*body*/,
                                 std::size_t* /*body_size*/, void** context) {
        // An answer to the first call closes the connection, and leaves any body unread.
        if (std::exchange(*context, self) == nullptr && !has_body(connection)) {
            return MHD_YES;
        }
        HttpServer& server = *static_cast<HttpServer*>(self);
        Client& client = client_of(connection);
        if (client.is_cut_off || server.is_done_) {
            return MHD_NO;
        }
        try {
            Response response = server.respond(connection, method, path);
            client.since = steady_millis();
            client.owed = response.body.size();
            server.cut_off_excess(client.since);
            return send_response(connection, response);
        } catch (const std::exception& error) {
            log::error(fmt::format("cannot answer the HTTP request for {}: {}", quote(path),
                                   error.what()));
            return MHD_NO;
        }
    }

    static void on_answered(void* /*self*/, MHD_Connection* connection, void** /*context*/,
                            MHD_RequestTerminationCode /*how*/) {
        client_of(connection).owed = 0;
    }

    static MHD_Result on_argument(void* request, MHD_ValueKind /*kind*/, const char* name,
                                  const char* value) {
        static_cast<Request*>(request)->arguments.emplace(name, value == nullptr ? "" : value);
        return MHD_YES;
    }
};

Descriptor HttpServer::listen_at(const net::Endpoint& local) {
    Descriptor listener = drivers::socket::listen_by_tcp(local);
    if (!listener.is_open()) {
        throw Failure(fmt::format("cannot serve HTTP on {}: {}; see 'listen' in 'http'",
                                  local.text(), error_text(errno)));
    }
    return listener;
}

HttpServer::HttpServer(const Descriptor& listener, Handlers handlers)
    : handlers_(std::move(handlers)),
      wake_(eventfd(0, EFD_CLOEXEC)),
      daemon_(nullptr, MHD_stop_daemon) {
    // The library stops accepting at its own limit, which is therefore beyond ours.
    daemon_.reset(MHD_start_daemon(
        MHD_USE_EPOLL, 0, nullptr, nullptr, Callbacks::on_request, this,      //
        MHD_OPTION_LISTEN_SOCKET, fcntl(listener.get(), F_DUPFD_CLOEXEC, 0),  //
        MHD_OPTION_CONNECTION_LIMIT, 2 * most_clients,                        //
        MHD_OPTION_NOTIFY_CONNECTION, Callbacks::on_connection, this,         //
        MHD_OPTION_NOTIFY_COMPLETED, Callbacks::on_answered, this, MHD_OPTION_END));
    if (!daemon_ || !wake_.is_open()) {
        throw Failure("cannot serve HTTP: " + error_text(errno));
    }
    thread_ = runtime::start_side_thread("weir-http", [this] { run(); });
}

HttpServer::~HttpServer() {
    is_done_ = true;
    eventfd_write(wake_.get(), 1);
    thread_.join();
    const Descriptor copy(MHD_quiesce_daemon(daemon_.get()));
}

void HttpServer::run() {
    const int events = MHD_get_daemon_info(daemon_.get(), MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    std::array<pollfd, 2> watched{
        {{.fd = wake_.get(), .events = POLLIN}, {.fd = events, .events = POLLIN}}};
    for (Millis next_second = steady_millis() + second; !is_done_;) {
        MHD_run(daemon_.get());
        const Millis now = steady_millis();
        cut_off_excess(now);
        if (now >= next_second) {
            next_second = now + second;
            handlers_.each_second();
        }
        Millis wait = next_second - std::min(next_second, steady_millis());
        if (MHD_UNSIGNED_LONG_LONG due = 0; MHD_get_timeout(daemon_.get(), &due) == MHD_YES) {
            wait = std::min<Millis>(wait, due);
        }
        poll(watched.data(), watched.size(), static_cast<int>(wait));
    }
}

Response HttpServer::respond(MHD_Connection* connection, std::string_view method,
                             const char* path) const {
    if (method != "GET" && method != "HEAD") {
        return {.status = MHD_HTTP_METHOD_NOT_ALLOWED, .body = "Only GET and HEAD are allowed.\n"};
    }
    const char* host = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host");
    Request request{.path = path, .host = host == nullptr ? "" : host};
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, Callbacks::on_argument, &request);
    return handlers_.answer(request);
}

/// The library finds the socket shut down, and closes it.
void HttpServer::cut_off_excess(Millis now) {
    clients_.sort([](const Client& a, const Client& b) { return a.since < b.since; });
    unsigned newer = 0;
    std::size_t owed_to_newer = 0;
    for (Client& client : std::views::reverse(clients_)) {
        if (client.is_cut_off) {
            continue;
        }
        if (newer == most_clients || (client.owed != 0 && owed_to_newer > most_owed) ||
            client.since + longest_exchange < now) {
            client.is_cut_off = true;
            shutdown(client.socket, SHUT_RDWR);
        } else {
            ++newer;
            owed_to_newer += client.owed;
        }
    }
}

}  // namespace weir::app::status
