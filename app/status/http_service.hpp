#pragma once

#include <memory>

#include "config/http.hpp"
#include "drivers/socket/listening_sockets.hpp"
#include "runtime/engine.hpp"

namespace weir::app::status {

/// Serves the status page, /metrics and /healthz for as long as it lives.
class HttpService : Pinned {
public:
    /// Throws `Failure`, as does the constructor.
    static drivers::socket::SharedSocket bind(const config::Http& settings,
                                              drivers::socket::ListeningSockets& sockets);

    /// The engine need not be running yet.
    HttpService(const config::Http& settings, drivers::socket::SharedSocket socket,
                runtime::Engine& engine);
    ~HttpService();

private:
    class Routes;
    drivers::socket::SharedSocket socket_;
    std::unique_ptr<Routes> routes_;
};

}  // namespace weir::app::status
