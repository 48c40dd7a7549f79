#pragma once

#include <algorithm>

#include "core/time.hpp"
#include "export/sink.hpp"
#include "ipfix/wire.hpp"

namespace weir::exporting {

/// Fills the messages of one outgoing domain, and numbers them.
class MessagePacker : Pinned {
public:
    MessagePacker(Sink& sink, u32 domain)
        : sink_(sink),
          usual_size_(sink.traits().usual_message),
          domain_(domain),
          dialect_(sink.traits().dialect) {}
    ~MessagePacker() {
        if (is_open()) {
            sink_.recall(buffer_);
        }
    }

    bool is_open() const { return buffer_.data != nullptr; }

    /// The octets that the open message can still take in a set of this id.
    u32 room(u16 set_id) const {
        const u32 needed = set_id == set_id_ ? used_ : aligned(used_) + ipfix::set_header_size;
        return needed < capacity_ ? capacity_ - needed : 0;
    }

    bool fits_usual_message(u32 set_octets) const {
        return ipfix::header_size + ipfix::set_header_size + set_octets <= usual_size_;
    }

    /// Starts a message with room for a set of `least` octets. None may be open.
    void open(u32 least) {
        capacity_ =
            std::max(usual_size_, aligned(ipfix::header_size + ipfix::set_header_size + least));
        buffer_ = sink_.acquire(static_cast<u16>(capacity_));
        used_ = ipfix::header_size;
    }

    /// Takes `size` octets of the room, and returns where they go.
    u8* extend(u16 set_id, u32 size) {
        if (set_id != set_id_) {
            pad();
            set_id_ = set_id;
            set_start_ = used_;
            store16(buffer_.data + set_start_, set_id);
            used_ += ipfix::set_header_size;
        }
        u8* const at = buffer_.data + used_;
        used_ += size;
        store16(buffer_.data + set_start_ + 2, static_cast<u16>(used_ - set_start_));
        return at;
    }

    /// What comes next begins a set, even under the same id.
    void end_set() { set_id_ = 0; }

    void count(u16 records, bool options) {
        (options ? tally_.options_records : tally_.records) += records;
    }

    /// Sets the Export Time of the open message, unless it is pinned.
    void stamp(u32 now) {
        tally_.time = now;
        export_time_ = pinned_ ? export_time_ : now;
    }

    /// For records whose times count from the Export Time that they came with.
    bool can_pin(u32 export_time) const { return !is_open() || export_time == export_time_; }
    void pin(u32 export_time) {
        pinned_ = true;
        export_time_ = export_time;
    }

    ipfix::Header header() const {
        return {.length = static_cast<u16>(used_),
                .export_time = export_time_,
                .sequence = sequence_,
                .domain = domain_};
    }
    const Tally& tally() const { return tally_; }
    Refreshes& refreshes() { return tally_.refreshes; }

    /// Gives the open message to `take(buffer, tally)`. If that drops it, the sequence shows the
    /// gap.
    template <class Take>
    void close(const Take& take) {
        pad();
        tally_.octets = static_cast<u16>(used_);
        header().store(buffer_.data);
        sequence_ += dialect_.sequence_step(tally_);
        take(buffer_, tally_);
        buffer_ = {};
        capacity_ = 0;
        tally_.records = 0;
        tally_.options_records = 0;
        set_id_ = 0;
        pinned_ = false;
    }

    u32 domain() const { return domain_; }
    /// No message may be open.
    void move_to(const net::Address& sender, u32 domain) {
        tally_.sender = sender;
        domain_ = domain;
    }

    /// No message may be open.
    void set_interval(u16 interval) { tally_.interval = interval; }

    u32 sequence() const { return sequence_; }
    void resume(u32 sequence) { sequence_ = sequence; }

private:
    u32 aligned(u32 size) const {
        const u32 mask = dialect_.set_alignment - 1U;
        return (size + mask) & ~mask;
    }

    /// Fills up the latest set.
    void pad() {
        if (const u32 end = aligned(used_); end != used_) {
            std::fill(buffer_.data + used_, buffer_.data + end, 0);
            store16(buffer_.data + set_start_ + 2, static_cast<u16>(end - set_start_));
            used_ = end;
        }
    }

    Sink& sink_;
    MessageBuffer buffer_;
    u32 usual_size_;
    u32 capacity_ = 0;
    u32 domain_;
    u32 sequence_ = 0;
    u32 export_time_ = 0;
    u32 used_ = 0;
    u32 set_start_ = 0;
    u16 set_id_ = 0;
    bool pinned_ = false;
    Dialect dialect_;
    Tally tally_;
};

}  // namespace weir::exporting
