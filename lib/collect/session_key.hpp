#pragma once

#include <utility>

#include "collect/datagram.hpp"
#include "collect/message_header.hpp"
#include "core/hash.hpp"

namespace weir::collect {

/// Tells the Transport Sessions and Observation Domains of one input apart.
struct SessionKey {
    net::Address address;
    net::Address agent;  // one host may forward the sFlow of many
    u32 domain = 0;
    u32 connection = 0;
    u16 port = 0;
    u16 local_port = 0;
    Protocol protocol = Protocol::unknown;

    static SessionKey of(const Datagram& datagram, const MessageHeader& header) {
        return {
            .address = {.high = datagram.source.address.high, .low = datagram.source.address.low},
            .agent = header.agent,
            .domain = header.domain,
            .connection = datagram.connection,
            .port = datagram.source.port,
            .local_port = datagram.local_port,
            .protocol = header.protocol};
    }

    bool operator==(const SessionKey&) const = default;

    /// It has no secret, and so suits only a cache.
    u64 hash() const {
        return hash_word(hash_word(address.low ^ connection, address.high ^ agent.low),
                         u64{domain} << 32 | u64{port} << 16 | local_port);
    }

    template <class State>
    friend State AbslHashValue(State state, const SessionKey& key) {
        return State::combine(std::move(state), key.address.high ^ key.agent.low ^ key.connection,
                              key.address.low ^ key.agent.high,
                              u64{key.domain} << 32 | u64{key.port} << 16 | key.local_port);
    }
};

/// The worker that owns an exporter. Like RSS, this looks at nothing that a fragment lacks.
inline u32 owner_of(const net::Address& exporter, u32 workers) {
    return spread(exporter.hash(), workers);
}

}  // namespace weir::collect
