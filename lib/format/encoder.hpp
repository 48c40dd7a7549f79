// What a queued output makes of its messages. Transports know nothing more of a format than this.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "export/loss_ledger.hpp"
#include "export/sequences.hpp"
#include "export/settings.hpp"
#include "export/sink.hpp"
#include "record/field_name.hpp"

namespace weir::format {

/// The least that a transport can deliver or lose: a message, a line or a Kafka message.
struct Piece {
    u32 size = 0;
    u32 domain = 0;
    u32 records = 0;
    u32 options_records = 0;
    u32 announced_options = 0;  // those among them that are from the context
    u32 templates = 0;
    u8 key_size = 0;
    u16 sender_port = 0;
    net::Address sender;

    // For the report of a loss: the message if the piece has all its flows, or else their traffic.
    const exporting::Message* message = nullptr;
    exporting::LossLedger::Totals traffic;

    u64 stream() const { return exporting::stream_of(sender, domain); }

    /// Whether later pieces of the domain may be misread without it.
    bool has_context() const { return templates + options_records != 0; }
};

/// Pieces back to back, and so their keys.
class Encoded {
public:
    std::vector<u8> octets;  // without what is borrowed
    std::string keys;
    std::vector<Piece> pieces;
    u32 withheld_options = 0;  // records of the messages that the format has no place for
    bool may_borrow = false;   // as its reader goes by `parts`

    /// Appends part of a queued message, if it may without a copy.
    void append_queued(Bytes part);

    std::size_t size() const { return octets.size() + borrowed_octets_; }
    /// All in order, until the next change.
    std::span<const Bytes> parts();

    void clear();

private:
    struct Borrowed {
        std::size_t position;  // among the octets
        Bytes part;
    };

    std::vector<Borrowed> borrowed_;
    std::size_t borrowed_octets_ = 0;
    std::vector<Bytes> parts_;
};

/// Writes for one peer, and knows what that has been told. One thread at a time uses it.
class Encoder : Pinned {
public:
    struct Setup {
        const ipfix::Registry& registry;
        exporting::Settings settings;
        exporting::Sink::Traits traits;
        bool is_keyed = false;  // each piece is read alone, and its key picks the reader
        std::span<const record::FieldName> by;
        u32 buckets = 1;
        std::span<const record::FieldName> columns;  // of text; none for all fields
    };

    /// What readers of keyed pieces need of their transport.
    struct Keying {
        bool keys_are_partitions = false;  // decimal numbers, and not to be hashed
        bool is_numbered = false;          // in sequences, which hold for one producer only
    };

    virtual ~Encoder() = default;

    /// Appends a message, behind whatever the peer lacks of its context. The message must stay
    /// where it is until the fate of its pieces has been counted.
    virtual void encode(const exporting::Message& message, Encoded& out) = 0;

    /// A piece with context has not arrived, but the session goes on.
    virtual void forget(const Piece& lost) = 0;

    /// A new session or file begins, whose reader knows nothing.
    virtual void restart() = 0;

    /// Appends what closes a file.
    virtual void end_file(Encoded& /*out*/) {}

    /// For another process to go on with the session.
    virtual exporting::Sequences sequences() const { return {}; }
    virtual void resume(const exporting::Sequences& /*sequences*/) {}

    /// A keyed piece as two smaller ones, or none if it cannot be split.
    virtual std::vector<std::vector<u8>> split(Bytes /*piece*/) const { return {}; }

    virtual Keying keying() const { return {}; }
};

std::unique_ptr<Encoder> make_encoder(const Encoder::Setup& setup);

}  // namespace weir::format
