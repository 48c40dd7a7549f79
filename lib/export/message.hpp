// The data messages of a stream. They hold no templates: each refers to its domain's context.
#pragma once

#include <vector>

#include "core/hash.hpp"
#include "export/buffer_pool.hpp"
#include "export/context/announcer.hpp"
#include "ipfix/wire.hpp"
#include "net/address.hpp"

namespace weir::exporting {

/// Tells the domains of an output apart. Under spoofed addresses, several may have one id.
inline u64 stream_of(const net::Address& sender, u32 domain) {
    return sender == net::Address{} ? domain : hash_word(sender.hash(), domain) | u64{1} << 63;
}

/// What a transport must know of a finished message.
struct Tally {
    u16 octets = 0;
    u16 records = 0;
    u16 options_records = 0;
    u16 templates = 0;  // of an announcement
    Refreshes refreshes;
    bool is_raw = false;  // an exporter's datagram, whose records nobody has counted
    u16 sender_port = 0;  // to be spoofed too, unless 0
    u16 interval = 0;     // of sampling, where no options record can state it
    u32 time = 0;         // when its last record was added, in seconds
    net::Address sender;  // to be spoofed, or else all zero

    /// A message without records only brings a change of context.
    bool has_records() const { return records + options_records != 0 || is_raw; }
};

/// A message that waits in a queue.
struct Message {
    BufferPool::Buffer data;
    Tally tally;
    ContextPtr before;  // what it takes to read it
    ContextPtr after;   // if its options records change that
    u32 memory = 0;     // that it holds, with versions of the context that are no longer current

    Bytes octets() const { return {data.get(), tally.octets}; }
    ipfix::Header header() const { return ipfix::Header::load(data.get()); }
    const ContextPtr& latest() const { return after ? after : before; }
};

/// Whole messages, back to back.
struct Messages {
    std::vector<u8> octets;
    std::vector<Tally> tallies;

    void clear() {
        octets.clear();
        tallies.clear();
    }

    /// Calls `visit(message, tally)` for each.
    template <class Visit>
    void for_each(const Visit& visit) const {
        Bytes rest = octets;
        for (const Tally& tally : tallies) {
            visit(rest.first(tally.octets), tally);
            rest = rest.subspan(tally.octets);
        }
    }
};

}  // namespace weir::exporting
