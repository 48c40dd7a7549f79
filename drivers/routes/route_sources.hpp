#pragma once

#include <functional>
#include <map>
#include <memory>

#include "drivers/routes/bmp_station.hpp"

namespace weir::drivers {

/// Keeps the RIBs of a process filled as its configuration says, through reloads.
class RouteSources : Pinned {
public:
    RouteSources(routes::Ribs& ribs, socket::ListeningSockets& sockets)
        : ribs_(ribs), sockets_(sockets) {}

    /// Opens the sockets and reads the dumps that are new or changed, and returns what puts them
    /// into effect. Throws `Failure`.
    std::function<void()> prepare(const std::vector<routes::Settings>& all);

    /// Ends the connections. The sockets stay open for whoever comes next.
    void stop();

private:
    struct Source {
        socket::SharedSocket socket;
        std::unique_ptr<BmpStation> station;
        std::string dump_version;
    };

    struct Plan {
        routes::Settings settings;
        socket::SharedSocket socket;
        std::string dump_version;
        std::shared_ptr<routes::Router> dump;  // unless the one that is loaded stays
    };

    void apply(const std::vector<Plan>& plans);

    routes::Ribs& ribs_;
    socket::ListeningSockets& sockets_;
    std::map<std::string, Source> sources_;
};

}  // namespace weir::drivers
