#pragma once

#include <deque>
#include <mutex>
#include <span>
#include <vector>

#include "core/raw_buffer.hpp"
#include "core/slot_ring.hpp"
#include "core/time.hpp"

namespace weir::process {

/// Carries messages of a few words between the stages of one step, over a lock-free ring from each
/// worker to each. Nothing is dropped: a sender that gets too far ahead says so.
///
/// Messages travel in parcels. One that is flushed is read as soon as it arrives. One that is
/// closed says that its sender has no more from before some time, and is read together with those
/// of the other senders, in the messages' order. So a replay gives one result on any number of
/// cores.
class Exchange : Pinned {
public:
    struct Message {
        u32 sender;
        std::span<const u64> words;
    };

    class End;

private:
    struct Slip {
        u64 order;
        u32 offset;
        u32 size;
    };

    struct Parcel {
        RawBuffer<Slip> slips;
        RawBuffer<u64> words;
        Millis until = 0;  // 0 if it was flushed
        bool has_order = false;
    };

    std::once_flag wired_;
    std::deque<SlotRing<Parcel>> rings_;
};

/// One worker's end.
class Exchange::End : Pinned {
public:
    End(Exchange& exchange, u32 worker, u32 workers);

    /// Returns where the words go.
    u64* post(u32 receiver, u64 order, std::size_t size) {
        Parcel& parcel = filling_[receiver];
        *parcel.slips.extend(1) = {.order = order,
                                   .offset = static_cast<u32>(parcel.words.size()),
                                   .size = static_cast<u32>(size)};
        parcel.has_order |= order != 0;
        return parcel.words.extend(size);
    }

    /// Sends the parcels that have over `words`, where there is room.
    void flush(std::size_t words);

    /// No message of an earlier time will follow. Does nothing unless `until` has risen.
    void close(Millis until);

    /// Whether a receiver is far behind.
    bool is_backed_up() const;
    bool has_sent_all() const;

    /// Some of the messages that have come. They last until the next call.
    std::span<const Message> receive();

    /// Every message from before this time has been received.
    Millis heard() const { return heard_; }

private:
    struct Outbox {
        explicit Outbox(SlotRing<Parcel>& to) : ring(to) {}

        SlotRing<Parcel>& ring;
        std::deque<Parcel> backlog;
    };

    struct Inbox {
        SlotRing<Parcel>& ring;
        std::size_t next = 0;  // in the first parcel
        Millis heard = 0;
    };

    void seal(u32 receiver, Millis until);
    void release_read(u32 sender);
    void take(u32 sender, std::size_t most);
    void merge_closed();

    u32 worker_;
    std::vector<Parcel> filling_;  // by receiver
    std::deque<Outbox> outboxes_;
    std::vector<Inbox> inboxes_;
    RawBuffer<Message> messages_;
    u32 first_sender_ = 0;
    Millis closed_ = 0;
    Millis heard_ = 0;
};

}  // namespace weir::process
