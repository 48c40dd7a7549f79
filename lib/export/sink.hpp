// What the Exporting Process asks of a transport.
#pragma once

#include <algorithm>

#include "core/counters.hpp"
#include "export/dialect.hpp"
#include "export/message.hpp"
#include "net/payload.hpp"

namespace weir::exporting {

/// Memory of the transport's, in which a message is built.
struct MessageBuffer {
    u8* data = nullptr;
    void* token = nullptr;  // the transport's own
};

/// How far behind an output is, as it concerns those who could wait for it.
enum class Congestion : u8 {
    none,     // or it is of no use to wait
    lasting,  // it is slower than its traffic
    brief,    // it is working off a burst
};

/// One worker's end of an output. It never blocks.
class Sink : Pinned {
public:
    struct Traits {
        u16 largest_message = 0;
        u16 usual_message = 0;  // where smaller ones serve better
        bool reliable = false;  // then templates are withdrawn, and need no refresh
        bool is_v4 = true;
        bool is_queued = false;  // the context is announced behind the queue, not by the stream
        bool is_read_by_context = false;  // and not in order, so flows may not follow a change
        Dialect dialect;

        static Traits of_udp(u16 payload, const net::Address& peer) {
            return {.largest_message = payload, .usual_message = payload, .is_v4 = peer.is_v4()};
        }
    };

    /// For a queue to keep with the message. See `Message`.
    struct Contexts {
        const ContextPtr& before;
        const ContextPtr& after;
        std::size_t superseded_octets = 0;
    };

    virtual ~Sink() = default;

    virtual Traits traits() const = 0;

    /// `size` must not exceed the largest message.
    virtual MessageBuffer acquire(u16 size) = 0;

    /// Takes the buffer back, unless it returns false. The caller must then `drop` it.
    virtual bool send(const MessageBuffer& buffer, const Tally& tally,
                      const Contexts& contexts) = 0;

    /// Takes the buffer back, and counts the message as dropped.
    virtual void drop(const MessageBuffer& buffer, const Tally& tally) = 0;

    /// Takes the buffer back unused.
    virtual void recall(const MessageBuffer& buffer) = 0;

    /// Whether it would refuse any message now.
    virtual bool is_full() const { return false; }

    /// Sends an announcement, or counts what it has dropped of one and returns false.
    virtual bool announce(const Messages& messages) {
        const ContextPtr none;
        bool is_whole = true;
        messages.for_each([&](Bytes message, const Tally& tally) {
            const MessageBuffer buffer = acquire(tally.octets);
            std::ranges::copy(message, buffer.data);
            is_whole = is_whole && send(buffer, tally, {.before = none, .after = none});
            if (!is_whole) {
                drop(buffer, tally);
            }
        });
        return is_whole;
    }

    /// Sends an exporter's datagram as it is, even one beyond the largest message, or drops it.
    virtual void send_raw(net::Payload& payload, const Tally& tally) {
        const ContextPtr none;
        const MessageBuffer buffer = acquire(tally.octets);
        std::ranges::copy(payload.octets(), buffer.data);
        if (!send(buffer, tally, {.before = none, .after = none})) {
            drop(buffer, tally);
        }
    }

    virtual Congestion congestion() const { return Congestion::none; }

    /// No more will come, though the worker goes on. Returns true once the sink may be destroyed.
    virtual bool let_go() { return true; }
};

/// The fate of an output's messages, counted by whichever thread decides it.
struct DeliveryCounters {
    CounterGroup& group;

    Counter& records = group.counter("records", "Flow records sent");
    Counter& options_records = group.counter("options_records", "Options records sent");
    Counter& messages = group.counter("messages", "Messages sent");
    Counter& octets = group.counter("octets", "Octets in the messages sent");
    Counter& dropped_records = group.loss(
        "dropped_records", "Flow records dropped because the output could not send or queue them");
    Counter& dropped_options_records =
        group.loss("dropped_options_records",
                   "Options records dropped because the output could not send or queue them");
    Counter& dropped_messages = group.loss(
        "dropped_messages", "Messages dropped because the output could not send or queue them");

    void sent(const Tally& tally) { sent(tally.records, tally.options_records, 1, tally.octets); }
    void sent(u64 flows, u64 options, u64 message_count, u64 size) {
        records += flows;
        options_records += options;
        messages += message_count;
        octets += size;
    }
    void dropped(const Tally& tally) { dropped(tally.records, tally.options_records, 1); }
    void dropped(u64 flows, u64 options, u64 message_count) {
        dropped_records += flows;
        dropped_options_records += options;
        dropped_messages += message_count;
    }
};

}  // namespace weir::exporting
