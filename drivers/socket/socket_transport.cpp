#include "drivers/socket/socket_transport.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <deque>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/socket/dialer.hpp"

namespace weir::drivers::socket {
namespace {

class SocketTransport final : public runtime::Transport {
public:
    SocketTransport(const config::Output& output, runtime::IoPool& pool, CounterGroup& counters)
        : output_(output),
          dialer_(output, pool, counters),
          connections_(counters.counter("connections", "Connections made to the collector")),
          failures_(
              counters.counter("connection_failures",
                               "Attempts to connect that failed, and connections that broke")),
          abandoned_(
              output.scheme == config::Scheme::sctp
                  ? counters.loss(
                        "abandoned_messages",
                        "SCTP messages abandoned because they were not delivered within 'lifetime'")
                  : counters.unnamed()) {
        // The others need their octets in one piece.
        encoded_.may_borrow = output.scheme == config::Scheme::tcp;
    }

    State maintain() override {
        if (channel_) {
            return exchange() ? State::open : State::down;
        }
        unconfirmed_.clear();
        channel_ = dialer_.advance();
        if (!channel_) {
            is_renewing_ &= dialer_.is_dialing();
            // A collector that has failed before must prove itself, or a group would turn to it in
            // vain.
            return dialer_.is_dialing() && (is_renewing_ || failures_total() == 0) ? State::opening
                                                                                   : State::down;
        }
        ++connections_;
        if (!std::exchange(is_renewing_, false)) {
            log::info(
                fmt::format("output {} is connected to {}", output_.name, printable(output_.url)));
        }
        streams_ = channel_->outgoing_streams();
        opened_at_ = steady_millis();
        abandoned_seen_ = acknowledged_ = flushed_ = 0;
        return State::fresh;
    }

    bool is_dialing() const override { return dialer_.is_dialing(); }
    bool is_ready() const override { return channel_ && unwritten_.empty() && !has_failed_; }

    format::Encoded& buffer() override { return encoded_; }

    /// A stream takes many messages in one write. Each is still confirmed by itself.
    void send() override {
        constexpr std::size_t worth_writing = 256 << 10;
        Receipt refused;
        // That happens to what was spooled under another 'mtu'.
        if (channel_->keeps_boundaries() &&
            std::ranges::max(encoded_.pieces, {}, &format::Piece::size).size >
                output_.traits().largest_message) {
            refused.resize(encoded_.pieces.size());
            std::iota(refused.begin(), refused.end(), 0);
            encoded_.clear();
        }
        unconfirmed_.push_back({.receipt = std::move(refused), .end = flushed_ + encoded_.size()});
        if (channel_->keeps_boundaries() || encoded_.size() >= worth_writing) {
            flush();
        }
    }

    void flush() override {
        if (is_ready() && encoded_.size() != 0) {
            unwritten_ = Gather(encoded_.parts());
            flushed_ += unwritten_.size();
            next_ = 0;
            has_failed_ = !write_some();
        }
    }

    std::optional<Receipt> take_receipt() override {
        if (unconfirmed_.empty() || unconfirmed_.front().end > acknowledged_) {
            return std::nullopt;
        }
        Receipt receipt = std::move(unconfirmed_.front().receipt);
        unconfirmed_.pop_front();
        return receipt;
    }

    runtime::IoWait awaited(Millis now) const override {
        if (!channel_) {
            return dialer_.awaited(now);
        }
        return {.until = has_failed_                              ? 0
                         : output_.scheme == config::Scheme::dtls ? opened_at_ + dtls_lifetime
                                                                  : never,
                .descriptor = channel_->socket(),
                .events = static_cast<short>(is_ready() ? POLLIN : POLLIN | POLLOUT)};
    }

    /// Closing with anything unread would reset the connection, and the collector might lose its
    /// end.
    bool close(bool is_all_confirmed) override {
        if (channel_ && closing_until_ == never) {
            note_progress();
            is_all_confirmed ? channel_->shut_down() : channel_->abort();
            closing_until_ = steady_millis() + 200;
        }
        if (channel_ && is_all_confirmed && output_.scheme == config::Scheme::tls &&
            discard_input() && steady_millis() < closing_until_) {
            return false;
        }
        channel_.reset();
        return true;
    }

private:
    static constexpr Millis dtls_lifetime = 5 * minute;

    struct Unconfirmed {
        Receipt receipt;
        u64 end;  // among the octets of the connection
    };

    /// False if the connection has failed.
    bool write_some() {
        while (!unwritten_.empty()) {
            const Channel::Status status =
                channel_->keeps_boundaries() ? write_piece() : channel_->write(unwritten_);
            if (status != Channel::Status::done) {
                return status == Channel::Status::again;
            }
        }
        encoded_.clear();
        return true;
    }

    Channel::Status write_piece() {
        const format::Piece& piece = encoded_.pieces[next_];
        const Channel::Status status = channel_->write_message(
            unwritten_.front().first(piece.size),
            {.stream = static_cast<u16>(piece.domain % streams_),
             .lifetime = piece.has_context() ? 0 : output_.delivery.lifetime});
        if (status == Channel::Status::done) {
            unwritten_.advance(piece.size);
            ++next_;
        }
        return status;
    }

    /// A collector has nothing to say, but that is how its end shows. False at the end.
    bool discard_input() {
        std::array<u8, 4096> ignored;
        Channel::Received received;
        return channel_->read(ignored, received) <= Channel::Status::again;
    }

    void note_progress() {
        acknowledged_ = std::max(acknowledged_, channel_->acknowledged());
        if (const u64 total = output_.delivery.lifetime == 0 ? 0 : channel_->abandoned_messages();
            total > abandoned_seen_) {
            abandoned_ += total - std::exchange(abandoned_seen_, total);
        }
    }

    /// False if the connection is over.
    bool exchange() {
        const bool is_sound = !has_failed_ && discard_input() && write_some();
        note_progress();
        is_renewing_ = is_sound && output_.scheme == config::Scheme::dtls &&
                       steady_millis() - opened_at_ >= dtls_lifetime;
        if (is_renewing_) {
            channel_->shut_down();
            dialer_.hurry();
        } else if (is_sound) {
            return true;
        } else {
            ++failures_;
            log::warning(fmt::format("output {} has lost its connection to {}: {}", output_.name,
                                     printable(output_.url), channel_->error()));
            channel_->abort();
        }
        channel_.reset();
        encoded_.clear();
        unwritten_ = {};
        has_failed_ = false;
        return false;
    }

    u64 failures_total() const { return failures_.value() + dialer_.failures(); }

    const config::Output& output_;
    Dialer dialer_;
    Counter& connections_;
    Counter& failures_;
    Counter& abandoned_;
    std::optional<Channel> channel_;
    u16 streams_ = 1;
    Millis opened_at_ = 0;
    bool is_renewing_ = false;
    bool has_failed_ = false;
    format::Encoded encoded_;
    Gather unwritten_;      // of that, once it is flushed
    std::size_t next_ = 0;  // piece, where boundaries are kept
    u64 flushed_ = 0;       // octets of this connection
    Millis closing_until_ = never;
    std::deque<Unconfirmed> unconfirmed_;
    u64 acknowledged_ = 0;
    u64 abandoned_seen_ = 0;
};

}  // namespace

std::unique_ptr<runtime::Transport> make_transport(const config::Output& output,
                                                   runtime::IoPool& pool, CounterGroup& counters) {
    return std::make_unique<SocketTransport>(output, pool, counters);
}

}  // namespace weir::drivers::socket
