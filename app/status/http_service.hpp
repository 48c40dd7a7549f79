#pragma once

#include <memory>

#include "config/http.hpp"
#include "runtime/engine.hpp"

namespace weir::app::status {

/// Serves the status page, /metrics and /healthz for as long as it lives.
class Site : Pinned {
public:
    /// The engine need not be running yet. Throws `Failure`.
    Site(const config::Http& settings, runtime::Engine& engine);
    ~Site();

private:
    class Routes;
    std::unique_ptr<Routes> routes_;
};

}  // namespace weir::app::status
