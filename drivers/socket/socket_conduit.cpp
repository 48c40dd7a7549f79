#include "drivers/socket/socket_conduit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <deque>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "core/log.hpp"
#include "core/text.hpp"
#include "deliver/message_decoder.hpp"
#include "deliver/session_mirror.hpp"
#include "drivers/socket/dialer.hpp"

namespace weir::drivers::socket {
namespace {

class SocketConduit final : public deliver::Conduit {
public:
    SocketConduit(const config::Output& output, const ipfix::Registry& registry,
                  CounterGroup& counters)
        : output_(output),
          dialer_(output, counters),
          connections_(counters.counter("connections", "Connections made")),
          failures_(
              counters.counter("connection_failures",
                               "Attempts to connect that failed, and connections that broke")),
          abandoned_(output.scheme == config::Scheme::sctp
                         ? counters.loss("abandoned_messages",
                                         "Messages given up at the end of their 'lifetime'")
                         : counters.unnamed()),
          json_(output.is_json ? std::make_unique<deliver::MessageDecoder>(registry) : nullptr) {}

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
        abandoned_seen_ = acknowledged_ = 0;
        if (json_) {
            json_->restart();
        }
        return State::fresh;
    }

    bool is_dialing() const override { return dialer_.is_dialing(); }
    bool is_ready() const override { return channel_ && next_ == pieces_.size() && !has_failed_; }

    void send(const exporting::Messages& messages) override {
        octets_.clear();
        pieces_.clear();
        next_ = done_ = 0;
        is_refused_ = false;
        messages.for_each(
            [this](Bytes message, const exporting::Tally& tally) { add(message, tally); });
        unconfirmed_.push_back({.receipt = {.messages = messages.tallies.size(),
                                            .octets = octets_.size(),
                                            .is_refused = is_refused_}});
        has_failed_ = !write_some();
    }

    std::optional<Receipt> take_receipt() override {
        if (unconfirmed_.empty() || unconfirmed_.front().end > acknowledged_) {
            return std::nullopt;
        }
        const Receipt receipt = unconfirmed_.front().receipt;
        unconfirmed_.pop_front();
        return receipt;
    }

    void wait() override {
        pollfd awaited =
            channel_ ? pollfd{.fd = channel_->socket(),
                              .events = static_cast<short>(is_ready() ? POLLIN : POLLIN | POLLOUT),
                              .revents = 0}
                     : dialer_.awaited();
        poll(&awaited, 1, 2);
    }

    /// Closing with anything unread would reset the connection, and the collector might lose its
    /// end.
    void close(bool is_all_confirmed) override {
        if (!channel_) {
            return;
        }
        note_progress();
        is_all_confirmed ? channel_->shut_down() : channel_->abort();
        const Millis deadline = steady_millis() + 200;
        while (is_all_confirmed && output_.scheme == config::Scheme::tls && discard_input() &&
               steady_millis() < deadline) {
            wait();
        }
        channel_.reset();
    }

private:
    struct Piece {
        std::size_t end;
        Channel::Carriage carriage;
    };

    struct Unconfirmed {
        Receipt receipt;
        u64 end = ~u64{0};  // among the octets of the connection, once all is written
    };

    void add(Bytes message, const exporting::Tally& tally) {
        if (message.size() > output_.traits().largest_message) {
            is_refused_ = true;  // it was spooled under another 'mtu'
            return;
        }
        if (json_) {
            json_->decode_to_json(message,
                                  [this](auto& /*batch*/, u16 /*index*/, std::string_view line) {
                                      append_bytes(octets_, as_bytes(line));
                                  });
        } else {
            append_bytes(octets_, message);
        }
        if (!channel_->keeps_boundaries()) {
            pieces_.clear();
        }
        const bool is_dispensable = !deliver::SessionMirror::tells_more_than_flows(message, tally);
        pieces_.push_back(
            {.end = octets_.size(),
             .carriage = {
                 .stream = static_cast<u16>(ipfix::Header::load(message.data()).domain % streams_),
                 .lifetime = is_dispensable ? output_.delivery.lifetime : 0}});
    }

    /// False if the connection has failed.
    bool write_some() {
        for (; next_ < pieces_.size(); ++next_) {
            Bytes rest = Bytes(octets_).subspan(done_, pieces_[next_].end - done_);
            const Channel::Status status = channel_->write(rest, pieces_[next_].carriage);
            done_ = pieces_[next_].end - rest.size();
            if (status != Channel::Status::done) {
                return status == Channel::Status::again;
            }
        }
        if (!unconfirmed_.empty()) {
            unconfirmed_.back().end = std::min(unconfirmed_.back().end, channel_->written());
        }
        return true;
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
        constexpr Millis dtls_lifetime = 5 * minute;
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
        pieces_.clear();
        next_ = 0;
        has_failed_ = false;
        return false;
    }

    u64 failures_total() const { return failures_.value() + dialer_.failures(); }

    const config::Output& output_;
    Dialer dialer_;
    Counter& connections_;
    Counter& failures_;
    Counter& abandoned_;
    std::unique_ptr<deliver::MessageDecoder> json_;
    std::optional<Channel> channel_;
    u16 streams_ = 1;
    Millis opened_at_ = 0;
    bool is_renewing_ = false;
    bool has_failed_ = false;
    bool is_refused_ = false;
    std::vector<u8> octets_;  // of the latest `send`
    std::vector<Piece> pieces_;
    std::size_t next_ = 0;
    std::size_t done_ = 0;
    std::deque<Unconfirmed> unconfirmed_;
    u64 acknowledged_ = 0;
    u64 abandoned_seen_ = 0;
};

}  // namespace

std::unique_ptr<deliver::Conduit> make_conduit(const config::Output& output,
                                               const ipfix::Registry& registry,
                                               CounterGroup& counters) {
    return std::make_unique<SocketConduit>(output, registry, counters);
}

}  // namespace weir::drivers::socket
