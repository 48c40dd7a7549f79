#pragma once

#include <functional>
#include <map>
#include <optional>

#include "core/time.hpp"
#include "net/address.hpp"

namespace weir::net {

/// The MAC addresses of the next hops that are wanted, and when to ask for them. It keeps no
/// others, so nothing on the wire can make it grow.
class NeighborTable {
public:
    /// A known neighbour is asked so often at its MAC address, and as often again with a
    /// broadcast, before it counts as gone.
    static constexpr unsigned direct_probes = 3;

    /// Called to ask for a next hop: at the given MAC address, or else everyone.
    using Ask = std::function<void(const NextHop&, const std::optional<Mac>&)>;

    /// An answer holds for `refresh`.
    explicit NeighborTable(Millis refresh) : refresh_(refresh) {}

    /// A next hop stays until it is forgotten as often as it was wanted.
    void want(const NextHop& hop) { ++entries_[hop].users; }
    void forget(const NextHop& hop);

    std::optional<Mac> find(const NextHop& hop) const;

    struct Claim {
        std::optional<Mac> mac;
        bool overrides = true;   // an address that is known already
        bool is_answer = false;  // which proves that the neighbour hears us
    };
    void learn(const NextHop& hop, const Claim& claim, Millis now);

    /// Every next hop must answer anew.
    void reset();

    /// Asks those whose time has come, and gives up on the silent.
    void probe(Millis now, const Ask& ask);

private:
    struct Entry {
        unsigned users = 0;
        std::optional<Mac> mac;
        unsigned unanswered = 0;
        Millis next_probe = 0;
    };

    Millis refresh_;
    std::map<NextHop, Entry> entries_;
};

}  // namespace weir::net
