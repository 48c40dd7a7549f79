#pragma once

#include <filesystem>

#include "app/control/server.hpp"
#include "app/daemon/reloader.hpp"
#include "app/daemon/role.hpp"
#include "app/takeover/succession.hpp"

namespace weir::app::control {

/// Answers `weir ctl` for a running engine, for as long as it lives.
class Answers : Pinned {
public:
    Answers(const Listener& listener, runtime::Engine& engine, Reloader& reloader, Role& role,
            takeover::Succession& succession, const std::filesystem::path& config);

private:
    void answer(const Request& request, Caller& caller);
    std::string list_sessions(const Request& request);
    void reload(const Request& request, Caller& caller);
    void tap_if_room(const Request& request, Caller& caller);

    runtime::Engine& engine_;
    Reloader& reloader_;
    Role& role_;
    takeover::Succession& succession_;
    std::filesystem::path config_;
    std::atomic<unsigned> taps_ = 0;
    Server server_;  // last, as its threads use the rest
};

}  // namespace weir::app::control
