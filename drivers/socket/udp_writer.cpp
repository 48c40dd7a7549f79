#include "drivers/socket/udp_writer.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <array>
#include <cerrno>
#include <deque>
#include <set>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/socket/resolver.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::socket {
namespace {

using runtime::IoWait;

/// The ancillary data that sets a datagram's source address.
class SenderOption {
public:
    void attach(msghdr& message, const net::Address& sender) {
        std::array<u8, 16> address{};
        sender.store(address.data());
        if (sender.is_v4()) {
            attach(message, IPPROTO_IP, IP_PKTINFO,
                   in_pktinfo{.ipi_spec_dst = {load_raw<u32>(address.data())}});
        } else {
            attach(message, IPPROTO_IPV6, IPV6_PKTINFO,
                   in6_pktinfo{.ipi6_addr = load_raw<in6_addr>(address.data())});
        }
    }

private:
    template <class Info>
    void attach(msghdr& message, int level, int type, const Info& info) {
        message.msg_control = room_.data();
        message.msg_controllen = CMSG_SPACE(sizeof info);
        cmsghdr* const option = CMSG_FIRSTHDR(&message);
        option->cmsg_len = CMSG_LEN(sizeof info);
        option->cmsg_level = level;
        option->cmsg_type = type;
        store_raw(CMSG_DATA(option), info);
    }

    alignas(cmsghdr) std::array<u8, CMSG_SPACE(sizeof(in6_pktinfo))> room_;
};

class UdpWriter final : public runtime::Writer {
public:
    UdpWriter(runtime::Output& output, const Parts& parts) : owner_(output), parts_(parts) {
        output_.host.empty() ? open(output_.endpoint)
                             : follow(resolve(output_.host, output_.endpoint));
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
        return {.until = turn.now + 100, .descriptor = socket_.get(), .events = POLLOUT};
    }

private:
    static constexpr std::size_t burst = 64;

    enum class Outcome : u8 { sent, idle, paced, blocked };

    void open(const net::Endpoint& peer) {
        socket_ = open_udp_to(peer, output_.source.port);
        peer_ = SocketAddress(peer);
        const int on = 1;
        const bool v4 = peer.address.is_v4();
        if (output_.settings.origin == exporting::OriginMode::spoof &&
            setsockopt(socket_.get(), v4 ? IPPROTO_IP : IPPROTO_IPV6,
                       v4 ? IP_TRANSPARENT : IPV6_TRANSPARENT, &on, sizeof on) != 0) {
            log::warning(
                fmt::format("origin = \"spoof\" to {} needs CAP_NET_RAW for any address but this "
                            "host's own: {}",
                            peer.text(), error_text(errno)));
        }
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
                    socket_ = open_udp_to(peer, output_.source.port);
                }
                peer_ = SocketAddress(peer);
                parts_.encoder.restart();
                log::info(fmt::format("output {} sends to {}", output_.name, peer.text()));
                if (const u16 mtu = route_mtu(peer);
                    !output_.has_own_mtu &&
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
        const std::size_t most = output_.delivery.rate_limit == 0 ? burst : 1;
        while (pending_.pieces.size() < most && parts_.queue.front() != nullptr) {
            parts_.encoder.encode(messages_.emplace_back(parts_.queue.take()), pending_);
        }
        if (pending_.pieces.empty()) {
            release();
        }
        return pending_.pieces.empty() ? Outcome::idle : send_burst();
    }

    void release() {
        for (const exporting::Message& message : messages_) {
            parts_.account.released.add(message.tally);
        }
        messages_.clear();
        pending_.clear();
        unreadable_.clear();
        next_ = offset_ = 0;
    }

    void settle_next(bool is_sent) {
        const format::Piece& piece = pending_.pieces[next_];
        parts_.account.settle(piece, is_sent);
        if (!is_sent && piece.has_context() && unreadable_.insert(piece.stream()).second) {
            parts_.encoder.forget(piece);
        }
        offset_ += piece.size;
        if (++next_ == pending_.pieces.size()) {
            release();
        }
    }

    Outcome send_burst() {
        const auto is_readable = [this](std::size_t index) {
            return !unreadable_.contains(pending_.pieces[index].stream());
        };
        if (!is_readable(next_)) {
            settle_next(false);
            return Outcome::sent;
        }
        std::array<iovec, burst> vectors{};
        std::array<mmsghdr, burst> headers{};
        std::array<SenderOption, burst> senders;
        unsigned count = 0;
        for (std::size_t at = next_, offset = offset_;
             count < burst && at < pending_.pieces.size() && is_readable(at) &&
             limit_.take(pending_.pieces[at].size);
             offset += pending_.pieces[at++].size, ++count) {
            const format::Piece& piece = pending_.pieces[at];
            vectors[count] = {.iov_base = &pending_.octets[offset], .iov_len = piece.size};
            headers[count].msg_hdr = {.msg_name = peer_.get(),
                                      .msg_namelen = SocketAddress::size,
                                      .msg_iov = &vectors[count],
                                      .msg_iovlen = 1};
            if (piece.sender != net::Address{}) {
                senders[count].attach(headers[count].msg_hdr, piece.sender);
            }
        }
        if (count == 0) {
            return Outcome::paced;
        }
        const int sent = sendmmsg(socket_.get(), headers.data(), count, MSG_DONTWAIT);
        if (sent < 0 && errno == EAGAIN) {
            return Outcome::blocked;
        }
        if (sent < 0 && socket_.is_open() && std::exchange(logged_error_, errno) != errno) {
            log::warning(fmt::format("cannot send to {}: {}", peer_.endpoint().text(),
                                     error_text(logged_error_)));
        }
        for (int done = 0; done < std::max(sent, 1); ++done) {
            settle_next(sent > 0);
        }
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
    int logged_error_ = 0;

    std::deque<exporting::Message> messages_;
    format::Encoded pending_;
    std::size_t next_ = 0;  // piece, and where it starts
    std::size_t offset_ = 0;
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
