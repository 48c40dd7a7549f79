#pragma once

#include <atomic>
#include <list>
#include <thread>

#include "core/log.hpp"
#include "drivers/socket/listening_sockets.hpp"
#include "routes/bmp.hpp"
#include "routes/rib.hpp"

namespace weir::drivers {

/// Takes the routers' BMP connections, and keeps a RIB up to date from them, all on one thread.
class BmpStation : Pinned {
public:
    /// Throws `Failure`.
    static socket::SharedSocket bind(const net::Endpoint& local, socket::ListeningSockets& sockets);

    BmpStation(routes::Rib& rib, socket::SharedSocket listener);
    /// Its routers are disconnected.
    ~BmpStation();

private:
    struct Connection {
        Connection(Descriptor accepted, routes::Router& own_router, routes::Counters& counters)
            : socket(std::move(accepted)), router(own_router), session(own_router, counters) {}

        Descriptor socket;
        routes::Router& router;
        routes::BmpSession session;
        std::vector<u8> partial;  // of its next message
    };

    void serve();
    void accept_next();
    bool read(Connection& connection, Millis now);
    bool allows(const net::Address& address) const;
    void end(Connection& connection, std::string_view cause);
    void tell(const net::Address& router, std::string_view news);

    routes::Rib& rib_;
    socket::SharedSocket listener_;
    std::list<Connection> connections_;
    std::vector<u8> buffer_;
    log::Budget budget_;
    Descriptor wake_;
    std::atomic<bool> is_done_ = false;
    std::thread thread_;
};

}  // namespace weir::drivers
