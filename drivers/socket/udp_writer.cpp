#include "drivers/socket/udp_writer.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <array>
#include <cerrno>
#include <deque>
#include <numeric>
#include <set>
#include <vector>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/socket/resolver.hpp"
#include "drivers/socket/send_order.hpp"
#include "drivers/socket/spoofing.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::socket {
namespace {

using runtime::IoWait;

class UdpWriter final : public runtime::Writer {
public:
    UdpWriter(runtime::Output& output, const Parts& parts) : owner_(output), parts_(parts) {
        // A collector knows a session by its source port too.
        runtime::Handover& inherited = output.shared.inherited;
        for (const auto& item : inherited.take(output.name_in_handover("source port"))) {
            earlier_port_ = static_cast<u16>(parse_unsigned(item.content).value_or(0));
        }
        output_.host.empty() ? open(output_.endpoint)
                             : follow(resolve(output_.host, output_.endpoint));
        for (const auto& item : inherited.take(output.name_in_handover("sequences"))) {
            parts_.encoder.resume(exporting::Sequences::decode(item.content));
        }
    }

    ~UdpWriter() override {
        if (runtime::ProcessContext& shared = owner_.shared;
            shared.has_successor && socket_.is_open()) {
            shared.bequest.put(owner_.name_in_handover("source port"),
                               {.content = std::to_string(bound_endpoint(socket_.get()).port)});
            shared.bequest.put(owner_.name_in_handover("sequences"),
                               {.content = parts_.encoder.sequences().encode()});
        }
    }

    IoWait run(const Turn& turn) override {
        constexpr unsigned bursts = 16;
        Outcome outcome = Outcome::sent;
        for (unsigned left = bursts; left > 0 && outcome == Outcome::sent; --left) {
            // What has been encoded is for the peer that was known then.
            if (pending_.pieces.empty()) {
                resolve_at_ = resolve_again(turn.now);
            }
            outcome = !pending_.pieces.empty() ? send_burst() : take_in();
            moved_at_ = outcome == Outcome::blocked ? moved_at_ : turn.now;
        }
        owner_.status.unsafe_since = messages_.empty() ? never : taken_at_;
        const bool is_ending = turn.ending_since != never;
        switch (outcome) {
        case Outcome::sent:
            return {.until = 0};
        case Outcome::paced:
            return {.until = limit_.opens_at()};
        case Outcome::idle:
            return {.until = resolve_at_, .is_done = is_ending};
        case Outcome::blocked:
            break;
        }
        if (is_ending && !owner_.shared.waits_without_end() &&
            turn.now >= std::max(turn.ending_since, moved_at_) + output_.delivery.linger) {
            while (next_ < pending_.pieces.size()) {
                settle_next(false);
            }
            return {.is_done = true};
        }
        return {
            .until = turn.now + 100, .descriptor = socket_for(piece_at(next_)), .events = POLLOUT};
    }

private:
    static constexpr std::size_t burst = 64;    // of messages for the kernel
    static constexpr std::size_t window = 256;  // of datagrams, among which it seeks equal sizes

    enum class Outcome : u8 { sent, idle, paced, blocked };

    /// What a `msghdr` points to, apart from its vectors.
    struct SendParts {
        SendOptions options;
        UdpHeader header;
    };

    void open_socket_to(const net::Endpoint& peer) {
        try {
            socket_ =
                open_udp_to(peer, output_.source.port != 0 ? output_.source.port : earlier_port_);
        } catch (const Failure&) {
            socket_ = open_udp_to(peer, output_.source.port);  // another program has taken it since
        }
        // Bursts would defeat a rate limit.
        const bool segments = output_.delivery.segmentation_offload &&
                              output_.delivery.rate_limit == 0 && can_segment(socket_.get());
        segments_from_ = segments ? 0 : never;
    }

    void open(const net::Endpoint& peer) {
        open_socket_to(peer);
        peer_ = SocketAddress(peer);
        if (output_.settings.origin != exporting::OriginMode::spoof) {
            return;
        }
        if (output_.is_raw()) {
            raw_socket_ = open_raw_udp_to(peer.address);
        }
        is_denied_spoofing_ = !allow_any_source(socket_.get(), peer.address);
    }

    /// It keeps to an address for as long as the name has that among others, and to the last while
    /// it has none.
    void follow(const Resolution& resolution) {
        next_resolving_ = steady_millis() + output_.delivery.reconnect;
        std::string failure = resolution.error;
        const bool stays =
            socket_.is_open() && std::ranges::count(resolution.endpoints, peer_.endpoint()) != 0;
        for (const net::Endpoint& peer :
             std::span(resolution.endpoints).first(stays ? 0 : resolution.endpoints.size())) {
            try {
                if (!socket_.is_open() ||
                    peer.address.is_v4() != peer_.endpoint().address.is_v4()) {
                    open_socket_to(peer);
                }
                peer_ = SocketAddress(peer);
                parts_.encoder.restart();
                log::info(fmt::format("output {} sends to {}", output_.name, peer.text()));
                if (const u16 mtu = route_mtu(peer);
                    !output_.has_own_mtu && !output_.is_raw() &&
                    mtu < output_.largest_payload() + net::udp_overhead(peer.address)) {
                    log::warning(fmt::format(
                        "the kernel fragments the larger datagrams to {}; give output {} mtu = {}",
                        peer.text(), output_.name, mtu));
                }
                failure.clear();
                break;
            } catch (const Failure& error) {
                failure = error.what();
            }
        }
        if (std::exchange(logged_failure_, failure) != failure && !failure.empty()) {
            log::warning(fmt::format("output {}: {}", output_.name, failure));
        }
    }

    /// Returns when it wants to be called again.
    Millis resolve_again(Millis now) {
        if (output_.host.empty()) {
            return never;
        }
        if (!resolving_.valid() && now >= next_resolving_) {
            resolving_ = resolve_aside(owner_.shared.queued.pool(), output_.host, output_.endpoint);
            next_resolving_ = now;
        }
        if (resolving_.valid() &&
            resolving_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
            follow(resolving_.get());
        }
        return resolving_.valid() ? IoWait::poll_time(next_resolving_, now) : next_resolving_;
    }

    /// Under a rate limit a message stays in the queue, and so in its gauges, until it may leave.
    Outcome take_in() {
        if (parts_.queue.front() != nullptr && !limit_.is_open()) {
            return Outcome::paced;
        }
        taken_at_ = steady_millis();
        const std::size_t most = output_.delivery.rate_limit == 0 ? window : 1;
        while (pending_.pieces.size() < most && parts_.queue.front() != nullptr) {
            parts_.encoder.encode(messages_.emplace_back(parts_.queue.take()), pending_);
        }
        if (pending_.pieces.empty()) {
            release();
            return Outcome::idle;
        }
        order_ = arranger_.arrange(pending_.pieces);
        return send_burst();
    }

    void release() {
        for (const exporting::Message& message : messages_) {
            parts_.account.released.add(message.tally);
        }
        messages_.clear();
        pending_.clear();
        unreadable_.clear();
        next_ = 0;
    }

    const format::Piece& piece_at(std::size_t at) const {
        return pending_.pieces[order_[at].piece];
    }

    void settle_next(bool is_sent) {
        const format::Piece& piece = piece_at(next_);
        parts_.account.settle(piece, is_sent);
        if (!is_sent && piece.has_context() && unreadable_.insert(piece.stream()).second) {
            parts_.encoder.forget(piece);
        }
        if (++next_ == pending_.pieces.size()) {
            release();
        }
    }

    int socket_for(const format::Piece& piece) const {
        return (piece.sender_port == 0 ? socket_ : raw_socket_).get();
    }

    /// Of so many datagrams from that place in the order.
    void describe(std::size_t at, std::size_t count, SendParts& parts, msghdr& message) {
        const format::Piece& first = piece_at(at);
        const std::size_t start = vectors_.size();
        message = {.msg_name = peer_.get(), .msg_namelen = SocketAddress::size};
        if (first.sender != net::Address{}) {
            parts.options.set_sender(message, first.sender);
        }
        if (count > 1) {
            parts.options.set_segment_size(message, static_cast<u16>(first.size));
        }
        if (first.sender_port != 0) {
            parts.header =
                udp_header({.address = first.sender, .port = first.sender_port}, output_.endpoint,
                           Bytes(pending_.octets).subspan(order_[at].offset, first.size));
            vectors_.push_back({.iov_base = parts.header.data(), .iov_len = parts.header.size()});
            message.msg_name = raw_peer_.get();
        }
        for (const SendOrder::Datagram& each : order_.subspan(at, count)) {
            vectors_.push_back({.iov_base = pending_.octets.data() + each.offset,
                                .iov_len = pending_.pieces[each.piece].size});
        }
        message.msg_iov = &vectors_[start];
        message.msg_iovlen = vectors_.size() - start;
    }

    Outcome send_burst() {
        const auto is_readable = [this](std::size_t at) {
            return !unreadable_.contains(piece_at(at).stream());
        };
        if (!is_readable(next_)) {
            settle_next(false);
            return Outcome::sent;
        }
        const int socket = socket_for(piece_at(next_));
        const bool segments = taken_at_ >= segments_from_ && unreadable_.empty();
        std::array<mmsghdr, burst> headers;
        std::array<SendParts, burst> parts;
        std::array<std::size_t, burst> datagrams;
        vectors_.clear();
        vectors_.reserve(order_.size() + burst);  // so that the headers can point into it
        unsigned count = 0;
        for (std::size_t at = next_;
             count < burst && at < order_.size() && is_readable(at) &&
             socket_for(piece_at(at)) == socket && limit_.take(piece_at(at).size);
             at += datagrams[count++]) {
            datagrams[count] = segments ? order_[at].segments : 1;
            describe(at, datagrams[count], parts[count], headers[count].msg_hdr);
        }
        if (count == 0) {
            return Outcome::paced;
        }
        const int sent = sendmmsg(socket, headers.data(), count, MSG_DONTWAIT);
        if (sent < 0) {
            return errno == EAGAIN ? Outcome::blocked : note_refusal(datagrams[0]);
        }
        for (std::size_t left = std::reduce(datagrams.begin(), datagrams.begin() + sent); left > 0;
             --left) {
            settle_next(true);
        }
        return Outcome::sent;
    }

    /// The route may not allow segments, as with IPsec or where they would have to be fragmented.
    /// So they are tried again one by one, and only that can drop them.
    Outcome note_refusal(std::size_t datagrams) {
        if (datagrams > 1) {
            segments_from_ = taken_at_ + (10 * second);
            return Outcome::sent;
        }
        if (socket_.is_open() && std::exchange(logged_error_, errno) != errno) {
            log::warning(fmt::format(
                "cannot send to {}: {}{}", peer_.endpoint().text(), error_text(logged_error_),
                is_denied_spoofing_ ? "; the output spoofs, which needs CAP_NET_RAW for any "
                                      "address but this host's own"
                                    : ""));
        }
        settle_next(false);
        return Outcome::sent;
    }

    runtime::Output& owner_;
    const config::Output& output_ = owner_.config;
    deliver::RateLimit& limit_ = owner_.status.rate_limit;
    Parts parts_;
    std::future<Resolution> resolving_;
    Millis next_resolving_ = 0;
    Millis resolve_at_ = never;
    std::string logged_failure_;
    Descriptor socket_;
    SocketAddress peer_;
    Descriptor raw_socket_;
    SocketAddress raw_peer_{{.address = output_.endpoint.address}};  // a port would be a protocol
    u16 earlier_port_ = 0;
    bool is_denied_spoofing_ = false;
    int logged_error_ = 0;
    Millis segments_from_ = never;

    std::deque<exporting::Message> messages_;
    format::Encoded pending_;
    SendOrder arranger_;
    std::span<const SendOrder::Datagram> order_;  // of those pieces
    std::size_t next_ = 0;                        // in that
    std::vector<iovec> vectors_;
    std::set<u64> unreadable_;  // domains whose pending pieces have lost their context
    Millis taken_at_ = 0;
    Millis moved_at_ = 0;
};

}  // namespace

std::unique_ptr<runtime::Writer> make_udp_writer(runtime::Output& output,
                                                 const runtime::Writer::Parts& parts) {
    return std::make_unique<UdpWriter>(output, parts);
}

}  // namespace weir::drivers::socket
