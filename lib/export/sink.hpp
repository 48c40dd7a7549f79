// What the Exporting Process asks of a transport.
#pragma once

#include "core/counters.hpp"
#include "core/types.hpp"
#include "net/address.hpp"

namespace weir::exporting {

/// What a transport must know of a finished message.
struct Tally {
    u16 octets = 0;
    u16 records = 0;
    u16 options_records = 0;
    u32 time = 0;         // when its last record was added, in seconds
    net::Address sender;  // to be spoofed, or else all zero
};

/// Calls `visit(message, tally)` for each of the messages that lie back to back.
template <class Visit>
void for_each_message(Bytes octets, std::span<const Tally> tallies, const Visit& visit) {
    for (const Tally& tally : tallies) {
        visit(octets.first(tally.octets), tally);
        octets = octets.subspan(tally.octets);
    }
}

/// Memory of the transport's, in which a message is built.
struct MessageBuffer {
    u8* data = nullptr;
    void* token = nullptr;  // the transport's own
};

/// One worker's end of an output. It never blocks.
class Sink : Pinned {
public:
    struct Traits {
        u16 largest_message = 0;
        u16 usual_message = 0;  // where smaller ones serve better
        bool reliable = false;  // then templates are withdrawn, and need no refresh
        bool is_v4 = true;
        bool is_mirrored = false;  // a `SessionMirror` must learn when a template has gone

        static Traits of_udp(u16 payload, const net::Address& peer) {
            return {.largest_message = payload, .usual_message = payload, .is_v4 = peer.is_v4()};
        }
    };

    virtual ~Sink() = default;

    virtual Traits traits() const = 0;

    /// `size` must not exceed the largest message.
    virtual MessageBuffer acquire(u16 size) = 0;

    /// Takes the buffer back, unless it returns false. The caller must then `drop` it.
    virtual bool send(const MessageBuffer& buffer, const Tally& tally) = 0;

    /// Takes the buffer back, and counts the message as dropped.
    virtual void drop(const MessageBuffer& buffer, const Tally& tally) = 0;

    /// Takes the buffer back unused.
    virtual void recall(const MessageBuffer& buffer) = 0;

    /// Asked when a message has not left: whether one that the sink had taken before, with
    /// templates of this domain, has been dropped since. Such a sink refuses the domain until it is
    /// asked.
    virtual bool owns_up_to_loss(u32 /*domain*/) { return false; }

    /// No more will come, though the worker goes on. Returns true once the sink may be destroyed.
    virtual bool let_go() { return true; }
};

/// The fate of an output's messages, counted by whichever thread decides it.
struct DeliveryCounters {
    CounterGroup& group;

    Counter& records = group.counter("records", "Flow records sent");
    Counter& options_records = group.counter("options_records", "Options records sent");
    Counter& messages = group.counter("messages", "Messages sent");
    Counter& octets = group.counter("octets", "Octets in those messages");
    Counter& dropped_records =
        group.loss("dropped_records", "Flow records that the transport could not take");
    Counter& dropped_options_records =
        group.loss("dropped_options_records", "Options records that the transport could not take");
    Counter& dropped_messages =
        group.loss("dropped_messages", "Messages that the transport could not take");

    void sent(const Tally& tally) { sent(tally.records, tally.options_records, 1, tally.octets); }
    void sent(u64 flows, u64 options, u64 message_count, u64 size) {
        records += flows;
        options_records += options;
        messages += message_count;
        octets += size;
    }
    void dropped(const Tally& tally) {
        dropped_records += tally.records;
        dropped_options_records += tally.options_records;
        ++dropped_messages;
    }
};

}  // namespace weir::exporting
