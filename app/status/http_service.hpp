#pragma once

#include <memory>

#include "config/http.hpp"
#include "runtime/engine.hpp"

namespace weir::app::status {

/// Serves the status page, /metrics and /healthz for as long as it lives.
class HttpService : Pinned {
public:
    /// The engine need not be running yet. Throws `Failure`.
    HttpService(const config::Http& settings, runtime::Engine& engine);
    ~HttpService();

private:
    class Routes;
    std::unique_ptr<Routes> routes_;
};

}  // namespace weir::app::status
