#pragma once

#include <atomic>
#include <optional>

#include "core/time.hpp"
#include "net/address.hpp"

namespace weir::drivers::dpdk {

/// Whether an output's frames can leave, and to which MAC address. It is one word, so that a
/// worker reads it without a lock and notices any change with one comparison.
class RouteState {
public:
    /// The next hop is being asked for the first time, and will likely answer at once.
    static constexpr RouteState opening() { return RouteState(0); }
    static constexpr RouteState down() { return RouteState(1); }
    /// No route is ever in this state.
    static constexpr RouteState unknown() { return RouteState(2); }
    static RouteState up(const net::Mac& mac) { return RouteState(up_bit | load_uint(mac.octets)); }

    bool is_up() const { return (word_ & up_bit) != 0; }
    net::Mac mac() const {
        net::Mac mac;
        store_uint(mac.octets.data(), mac.octets.size(), word_);
        return mac;
    }

    bool operator==(const RouteState&) const = default;

private:
    static constexpr u64 up_bit = u64{1} << 63;

    constexpr explicit RouteState(u64 word) : word_(word) {}

    u64 word_;
};

/// An output's way to its next hop. The port's host thread keeps it up to date.
struct alignas(cache_line) Route {
    const net::NextHop next_hop;
    const std::optional<net::Mac> static_mac;
    std::atomic<bool>& is_up;  // for those who know nothing of ports
    std::atomic<RouteState> state = RouteState::opening();

    // The host thread's own.
    Millis opening_until = 0;
    bool has_answered = false;  // ever
    bool is_reported = false;   // as silent
};

static_assert(std::atomic<RouteState>::is_always_lock_free);

}  // namespace weir::drivers::dpdk
