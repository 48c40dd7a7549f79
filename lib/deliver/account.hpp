#pragma once

#include "export/output_counters.hpp"
#include "format/encoder.hpp"

namespace weir::deliver {

/// So many messages and their records. One thread adds, and any reads.
struct Volume {
    Counter messages;
    Counter records;
    Counter options_records;

    void add(const exporting::Tally& tally) {
        messages += tally.has_records() ? 1 : 0;
        records += tally.records;
        options_records += tally.options_records;
    }
};

/// Counts the fate of the messages that an output's writer has taken from its queue.
class Account : Pinned {
public:
    Account(CounterGroup& counters, exporting::LossLedger& losses)
        : counters_{counters}, losses_(losses) {}

    void settle(const format::Piece& piece, bool is_sent) {
        options_made_ += piece.announced_options;
        templates_ += piece.templates;
        if (is_sent) {
            counters_.sent(piece.records, piece.options_records, 1, piece.size);
            return;
        }
        counters_.dropped(piece.records, piece.options_records, 1);
        piece.message == nullptr ? losses_.enter(piece.traffic, wall_millis())
                                 : enter_loss(*piece.message);
    }

    /// For `Encoded::withheld_options`, once its messages will not be encoded again.
    void withhold_options(u64 count) { options_withheld_ += count; }

    /// For a message that was not encoded.
    void drop(const exporting::Message& message) {
        if (message.tally.has_records()) {
            counters_.dropped(message.tally);
            enter_loss(message);
        }
    }

    /// Those whose pieces have all been counted, or that were dropped or spooled.
    Volume released;

private:
    void enter_loss(const exporting::Message& message) {
        exporting::LossLedger::Totals lost;
        if (message.before) {
            lost.add(message.octets(), *message.before);
        }
        lost.flows = message.tally.records;
        losses_.enter(lost, wall_millis());
    }

    exporting::DeliveryCounters counters_;
    Counter& options_made_ = exporting::options_made_in(counters_.group);
    Counter& options_withheld_ =
        counters_.group.counter("options_records_withheld",
                                "Options records not sent because of the 'options' setting or the "
                                "output's format, or because Weir sends its own instead");
    Counter& templates_ = exporting::templates_in(counters_.group);
    exporting::LossLedger& losses_;
};

}  // namespace weir::deliver
