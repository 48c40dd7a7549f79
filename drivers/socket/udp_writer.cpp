#include "drivers/socket/udp_writer.hpp"

#include <fmt/format.h>

#include <array>
#include <cerrno>

#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::drivers::socket {
namespace {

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

}  // namespace

UdpWriter::UdpWriter(const net::Endpoint& peer, u16 source_port, bool spoofs,
                     exporting::SharedOutput& shared)
    : shared_(shared), socket_(open_udp_to(peer, source_port)), peer_(peer) {
    const int on = 1;
    const bool v4 = peer.address.is_v4();
    if (spoofs && setsockopt(socket_.get(), v4 ? IPPROTO_IP : IPPROTO_IPV6,
                             v4 ? IP_TRANSPARENT : IPV6_TRANSPARENT, &on, sizeof on) != 0) {
        log::warning(fmt::format(
            "origin = \"spoof\" to {} needs CAP_NET_RAW for any address but this host's own: {}",
            peer.text(), error_text(errno)));
    }
}

UdpWriter::UdpWriter(const config::Output& output, exporting::SharedOutput& shared)
    : shared_(shared), named_(&output) {
    follow(resolve(output.host, output.endpoint));
}

/// It keeps to an address for as long as the name has that among others, and to the last while it
/// has none.
void UdpWriter::follow(const Resolution& resolution) {
    next_resolving_ = steady_millis() + named_->delivery.reconnect;
    std::string failure = resolution.error;
    const bool stays =
        socket_.is_open() && std::ranges::count(resolution.endpoints, peer_.endpoint()) != 0;
    for (const net::Endpoint& peer :
         std::span(resolution.endpoints).first(stays ? 0 : resolution.endpoints.size())) {
        try {
            if (!socket_.is_open() || peer.address.is_v4() != peer_.endpoint().address.is_v4()) {
                socket_ = open_udp_to(peer, named_->source.port);
            }
            peer_ = SocketAddress(peer);
            ++shared_.repeats_asked;
            log::info(fmt::format("output {} sends to {}", named_->name, peer.text()));
            if (const u16 mtu = route_mtu(peer);
                !named_->has_own_mtu &&
                mtu < named_->largest_payload() + net::udp_overhead(peer.address)) {
                log::warning(fmt::format(
                    "the kernel fragments the larger datagrams to {}; give output {} mtu = {}",
                    peer.text(), named_->name, mtu));
            }
            failure.clear();
            break;
        } catch (const Failure& error) {
            failure = error.what();
        }
    }
    if (std::exchange(logged_failure_, failure) != failure && !failure.empty()) {
        log::warning(fmt::format("output {}: {}", named_->name, failure));
    }
}

Millis UdpWriter::tend(exporting::DeliveryCounters& /*counters*/, bool /*may_wait*/) {
    if (named_ == nullptr) {
        return never;
    }
    if (!resolving_.valid() && steady_millis() >= next_resolving_) {
        resolving_ = resolve_aside(named_->host, named_->endpoint);
    }
    if (resolving_.valid() &&
        resolving_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
        follow(resolving_.get());
    }
    return 50;
}

void UdpWriter::note_refusal(const exporting::Tally& tally) {
    shared_.losses.enter_unread(tally.records);
    owes_repeat_ |= tally.records == 0 || tally.options_records != 0;
}

/// Only once the kernel takes datagrams again, and seldom, as a repeat may meet more refusals.
void UdpWriter::ask_for_repeat() {
    if (owes_repeat_ && steady_millis() >= next_repeat_) {
        owes_repeat_ = false;
        next_repeat_ = steady_millis() + second;
        ++shared_.repeats_asked;
    }
}

void UdpWriter::write(Bytes octets, std::span<const exporting::Tally> messages,
                      exporting::DeliveryCounters& counters) {
    constexpr std::size_t burst = 64;
    std::array<iovec, burst> vectors{};
    std::array<mmsghdr, burst> headers{};
    std::array<SenderOption, burst> senders;
    while (!messages.empty()) {
        const std::size_t count = std::min(burst, messages.size());
        for (std::size_t i = 0, offset = 0; i < count; offset += messages[i++].octets) {
            vectors[i] = {.iov_base = const_cast<u8*>(&octets[offset]),
                          .iov_len = messages[i].octets};
            headers[i].msg_hdr = {.msg_name = peer_.get(),
                                  .msg_namelen = SocketAddress::size,
                                  .msg_iov = &vectors[i],
                                  .msg_iovlen = 1};
            if (messages[i].sender != net::Address{}) {
                senders[i].attach(headers[i].msg_hdr, messages[i].sender);
            }
        }
        const int sent = sendmmsg(socket_.get(), headers.data(), static_cast<unsigned>(count), 0);
        if (sent < 0 && errno == EINTR) {
            continue;
        }
        if (sent < 0 && socket_.is_open() && std::exchange(logged_error_, errno) != errno) {
            log::warning(fmt::format("cannot send to {}: {}", peer_.endpoint().text(),
                                     error_text(logged_error_)));
        }
        sent > 0 ? ask_for_repeat() : note_refusal(messages.front());
        for (int done = 0; done < std::max(sent, 1); ++done) {
            sent > 0 ? counters.sent(messages.front()) : counters.dropped(messages.front());
            octets = octets.subspan(messages.front().octets);
            messages = messages.subspan(1);
        }
    }
}

}  // namespace weir::drivers::socket
