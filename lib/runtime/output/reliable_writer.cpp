#include "runtime/output/reliable_writer.hpp"

#include <algorithm>
#include <deque>
#include <filesystem>
#include <utility>

#include "deliver/backlog.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {
namespace {

class ReliableWriter final : public Writer {
public:
    ReliableWriter(Output& output, const Parts& parts, std::unique_ptr<Transport> transport)
        : owner_(output),
          parts_(parts),
          counters_(output.add_counters()),
          backlog_({.queue = delivery_.queue, .spool = delivery_.spool},
                   delivery_.spool == 0
                       ? std::filesystem::path()
                       : *output.shared.config.state_dir / "spool" / output.config.name,
                   output.elements, parts.account, counters_),
          transport_(std::move(transport)) {}

    IoWait run(const Turn& turn) override {
        IoWait wait{.until = 0};
        if (turn.may_block || blocks_on(turn) == IoWait::nothing) {
            take_in(turn.may_block);
        }
        if (turn.may_block || blocks_on(turn) == IoWait::nothing) {
            wait = is_closing_ ? close(turn.now) : deliver(turn);
        }
        backlog_.show_fill();
        status_.unsafe_since = is_needless() ? never : backlog_.unsafe_since();
        wait.blocks_on = blocks_on(turn);
        return wait;
    }

private:
    /// What an unconfirmed message has become.
    struct Flight {
        std::size_t pieces;
        u32 withheld_options;
    };

    /// A standby that is down, and has no flows, is not worth waiting for.
    bool is_needless() const { return !backlog_.has_flows() && owner_.is_passed_over(); }

    u64 blocks_on(const Turn& turn) const {
        const bool spools_rest = is_closing_ && delivery_.spool != 0 && !backlog_.is_empty();
        return spools_rest || backlog_.needs_disk(turn.now)
                   ? backlog_.device()
                   : transport_->awaited(turn.now).blocks_on;
    }

    /// That comes before sending, so that a slow format or collector fills the spool and not the
    /// workers' queue.
    void take_in(bool may_block) {
        constexpr u64 most_at_once = 64 << 20;
        // Nothing waits for a member that is passed over, yet it gets all options records.
        const bool is_passed_over = owner_.is_passed_over();
        for (u64 taken = 0; taken < most_at_once && parts_.queue.front() != nullptr;) {
            exporting::Message message = parts_.queue.take();
            const bool forced =
                owner_.can_wait() && (message.tally.records != 0 || !is_passed_over);
            taken += message.memory;
            backlog_.add(std::move(message), forced);
            if (backlog_.has_batch()) {
                if (!may_block) {
                    return;
                }
                backlog_.store();
            }
        }
        if (may_block) {
            backlog_.store();
        }
    }

    IoWait deliver(const Turn& turn) {
        constexpr Millis longest_stall = 10 * second;
        const Millis now = turn.now;
        const Transport::State state = transport_->maintain();
        if (take_receipts() || !backlog_.has_sent()) {
            moved_at_ = now;
        }
        if (state != Transport::State::open && std::exchange(is_open_, false)) {
            resent_ += backlog_.rewind();
            pieces_.clear();
            flights_.clear();
        }
        if (state == Transport::State::fresh) {
            parts_.encoder.restart();
            is_open_ = true;
        }
        const bool is_trying = is_open_ || state == Transport::State::opening;
        const bool has_more = is_open_ && send_some();
        take_receipts();
        backlog_.tend(now);
        status_.is_up = is_trying && (transport_->is_reachable() || backlog_.is_empty()) &&
                        now - moved_at_ < longest_stall && !backlog_.is_refusing() &&
                        !backlog_.is_half_full();
        owner_.set_full(is_full_, backlog_.is_half_full() && !owner_.is_passed_over());

        const bool has_queued = parts_.queue.front() != nullptr;
        is_closing_ = turn.ending_since != never && !has_queued && is_over(now, is_trying);
        IoWait wait = transport_->awaited(now);
        if (has_more || has_queued || is_closing_) {
            wait.until = 0;
        } else if (!backlog_.is_empty() || backlog_.needs_disk(now)) {
            const bool is_paced = is_open_ && !status_.rate_limit.is_open();
            wait.until = std::min({wait.until, is_paced ? status_.rate_limit.opens_at() : never,
                                   is_open_ ? IoWait::poll_time(moved_at_, now) : now + 100});
        }
        return wait;
    }

    /// A replay waits for as long as it takes, unless it is told to stop.
    bool is_over(Millis now, bool is_trying) {
        if (backlog_.is_empty()) {
            return true;
        }
        if (owner_.shared.waits_without_end() && !is_needless()) {
            return false;
        }
        deadline_ = std::min(deadline_, now + delivery_.linger);
        return now >= deadline_ || (!is_trying && !transport_->is_dialing());
    }

    IoWait close(Millis now) {
        if (!transport_->close(backlog_.is_empty())) {
            return {.until = now + 2};
        }
        take_receipts();
        backlog_.close();
        return {.is_done = true};
    }

    /// Returns whether it has stopped only to let others run.
    bool send_some() {
        constexpr std::size_t slice = 1 << 20;
        std::size_t sent = 0;
        for (const exporting::Message* message = nullptr;
             sent < slice && transport_->is_ready() && status_.rate_limit.is_open() &&
             (message = backlog_.next()) != nullptr;
             backlog_.advance()) {
            sent += sizeof *message + send(*message);
        }
        transport_->flush();
        return sent >= slice;
    }

    /// Returns the size of its pieces.
    std::size_t send(const exporting::Message& message) {
        format::Encoded& out = transport_->buffer();
        const std::size_t first = out.pieces.size();
        const std::size_t start = out.size();
        if (message.before) {
            parts_.encoder.encode(message, out);
        }
        const std::span pieces = std::span(out.pieces).subspan(first);
        const std::size_t size = out.size() - start;
        flights_.push_back(
            {.pieces = pieces.size(), .withheld_options = std::exchange(out.withheld_options, 0)});
        if (!pieces.empty()) {
            status_.rate_limit.book(size);
            pieces_.insert(pieces_.end(), pieces.begin(), pieces.end());
            transport_->send();
        }
        return size;
    }

    bool take_receipts() {
        bool took_any = false;
        for (; !flights_.empty(); flights_.pop_front(), backlog_.confirm(), took_any = true) {
            const Flight& flight = flights_.front();
            const std::optional<Transport::Receipt> refused =
                flight.pieces == 0 ? Transport::Receipt() : transport_->take_receipt();
            if (!refused) {
                break;
            }
            parts_.account.withhold_options(flight.withheld_options);
            for (u32 index = 0; index < flight.pieces; ++index, pieces_.pop_front()) {
                const format::Piece& piece = pieces_.front();
                const bool is_sent = !std::ranges::binary_search(*refused, index);
                parts_.account.settle(piece, is_sent);
                if (!is_sent && piece.templates != 0) {
                    parts_.encoder.forget(piece);
                }
            }
        }
        return took_any;
    }

    Output& owner_;
    const config::Delivery& delivery_ = owner_.config.delivery;
    OutputStatus& status_ = owner_.status;
    Parts parts_;
    CounterGroup& counters_;
    Counter& resent_ =
        counters_.counter("resent_records",
                          "Flow records sent again because they were unconfirmed when a connection "
                          "broke; the collector may get them twice");
    deliver::Backlog backlog_;
    std::unique_ptr<Transport> transport_;
    std::deque<format::Piece> pieces_;  // that are unconfirmed
    std::deque<Flight> flights_;
    bool is_open_ = false;
    bool is_full_ = false;
    bool is_closing_ = false;
    Millis moved_at_ = 0;
    Millis deadline_ = never;
};

}  // namespace

std::unique_ptr<Writer> make_reliable_writer(Output& output, const Writer::Parts& parts,
                                             std::unique_ptr<Transport> transport) {
    return std::make_unique<ReliableWriter>(output, parts, std::move(transport));
}

}  // namespace weir::runtime
