#include "drivers/routes/bmp_station.hpp"

#include <fmt/format.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>

#include "core/text.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers {

socket::SharedSocket BmpStation::bind(const net::Endpoint& local,
                                      socket::ListeningSockets& sockets) {
    return sockets.get("bmp " + local.text(), [&] {
        Descriptor listener = socket::listen_by_tcp(local);
        if (!listener.is_open()) {
            throw Failure(
                fmt::format("cannot listen for BMP on {}: {}", local.text(), error_text(errno)));
        }
        return listener;
    });
}

BmpStation::BmpStation(routes::Rib& rib, socket::SharedSocket listener)
    : rib_(rib),
      listener_(std::move(listener)),
      wake_(eventfd(0, EFD_CLOEXEC)),
      thread_(runtime::start_side_thread("weir-bmp", [this] { serve(); })) {}

BmpStation::~BmpStation() {
    is_done_ = true;
    eventfd_write(wake_.get(), 1);
    thread_.join();
    const std::scoped_lock lock(rib_.mutex);
    for (Connection& connection : connections_) {
        connection.session.end(steady_millis());
    }
}

/// Each connection gets one read in a round, so that a full table holds up no other's updates.
void BmpStation::serve() {
    constexpr int longest_wait = 100;
    for (std::vector<pollfd> watched; !is_done_;) {
        watched = {{.fd = wake_.get(), .events = POLLIN},
                   {.fd = listener_->get(), .events = POLLIN}};
        for (const Connection& connection : connections_) {
            watched.push_back({.fd = connection.socket.get(), .events = POLLIN});
        }
        poll(watched.data(), watched.size(), longest_wait);
        {
            const std::scoped_lock lock(rib_.mutex);
            const Millis now = steady_millis();
            auto next = watched.begin() + 2;
            for (Connection& connection : connections_) {
                if (const bool has_news = (next++)->revents != 0;
                    !allows(connection.router.address)) {
                    end(connection, "it is not in 'allow' any more");
                } else if (has_news && !read(connection, now)) {
                    end(connection,
                        "it closed the connection, or sent something other than BMP version 3");
                }
            }
            for (Connection& connection : connections_) {
                if (connection.socket.is_open() && connection.session.is_superseded()) {
                    end(connection, "it has connected again");
                }
            }
            if (watched[1].revents != 0) {
                accept_next();
            }
            connections_.remove_if([](const Connection& each) { return !each.socket.is_open(); });
            rib_.keep_house(steady_millis());
        }
        // A mutex is not fair to whoever wants to list the routes.
        while (rib_.has_visitors() && !is_done_) {
            std::this_thread::yield();
        }
    }
}

bool BmpStation::allows(const net::Address& address) const {
    const std::vector<net::Prefix>& allow = rib_.common.settings.allow;
    return allow.empty() || std::ranges::any_of(allow, [&](const net::Prefix& each) {
               return each.contains(address);
           });
}

void BmpStation::accept_next() {
    constexpr int most_connections_of_a_router = 64;
    socket::SocketAddress from;
    socklen_t size = socket::SocketAddress::size;
    Descriptor accepted(accept4(listener_->get(), from.get(), &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!accepted.is_open()) {
        // Out of descriptors, the listener would stay readable.
        std::this_thread::sleep_for(std::chrono::milliseconds(errno == EAGAIN ? 0 : 10));
        return;
    }
    const net::Address address = from.endpoint().address;
    const auto is_its_own = [&](const Connection& each) {
        return each.socket.is_open() && each.router.address == address;
    };
    if (std::ranges::count_if(connections_, is_its_own) >= most_connections_of_a_router) {
        end(*std::ranges::find_if(connections_, is_its_own),
            fmt::format("this is the oldest of its {} connections", most_connections_of_a_router));
    }
    routes::Counters& counters = rib_.common.counters;
    routes::Router* const router = allows(address) ? rib_.admit(address) : nullptr;
    if (router == nullptr) {
        ++counters.connections_refused;
        tell(address, allows(address) ? "is refused, as 'max_routers' routers are known already"
                                      : "is refused, as it is not in 'allow'");
        return;
    }
    // BMP has no keepalive of its own, and a router that has lost power must not keep its routes.
    socket::set_option(accepted.get(), SOL_SOCKET, SO_KEEPALIVE, 1);
    for (const auto& [option, value] :
         {std::pair(TCP_KEEPIDLE, 30), std::pair(TCP_KEEPINTVL, 10), std::pair(TCP_KEEPCNT, 6)}) {
        socket::set_option(accepted.get(), IPPROTO_TCP, option, value);
    }
    ++counters.connections;
    connections_.emplace_back(std::move(accepted), *router, counters);
    log::info(fmt::format("routes {}: the router {} has connected", rib_.common.settings.name,
                          address.text()));
}

bool BmpStation::read(Connection& connection, Millis now) {
    constexpr std::size_t one_read = 64 << 10;
    const std::size_t kept = connection.partial.size();
    buffer_.resize(std::max(buffer_.size(), kept + one_read));
    std::ranges::copy(connection.partial, buffer_.begin());
    const ssize_t size = recv(connection.socket.get(), &buffer_[kept], one_read, 0);
    if (size <= 0) {
        return size < 0 && (errno == EAGAIN || errno == EINTR);
    }
    Bytes rest = Bytes(buffer_).first(kept + static_cast<std::size_t>(size));
    const bool goes_on = connection.session.read(rest, now);
    connection.partial.assign(rest.begin(), rest.end());
    rib_.common.memory.collect();
    return goes_on;
}

void BmpStation::end(Connection& connection, std::string_view cause) {
    tell(connection.router.address, fmt::format("is disconnected, as {}", cause));
    connection.session.end(steady_millis());
    connection.socket.close();
}

void BmpStation::tell(const net::Address& router, std::string_view news) {
    if (budget_.take()) {
        log::warning(fmt::format("routes {}: the router {} {}", rib_.common.settings.name,
                                 router.text(), news));
    }
}

}  // namespace weir::drivers
