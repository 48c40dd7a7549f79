#include "drivers/socket/sctp.hpp"

#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/sctp.h>

#include <algorithm>
#include <array>

#include "core/endian.hpp"
#include "drivers/socket/udp_socket.hpp"

namespace weir::drivers::socket::sctp {
namespace {

template <class Value>
Value get_option(int socket, int level, int name, Value value = {}) {
    socklen_t size = sizeof value;
    return getsockopt(socket, level, name, &value, &size) == 0 ? value : Value{};
}

}  // namespace

void prepare(int socket) {
    set_option(socket, IPPROTO_SCTP, SCTP_RECVRCVINFO, 1);
    set_option(socket, IPPROTO_SCTP, SCTP_NODELAY, 1);
    set_option(socket, IPPROTO_SCTP, SCTP_PR_SUPPORTED, sctp_assoc_value{.assoc_value = 1});
    ask_for_streams(socket, 1);
}

void ask_for_streams(int socket, u16 count) {
    set_option(socket, IPPROTO_SCTP, SCTP_INITMSG,
               sctp_initmsg{.sinit_num_ostreams = count, .sinit_max_instreams = most_streams});
}

ssize_t receive(int socket, std::span<u8> room, u16& stream, bool& ends_message) {
    alignas(cmsghdr) std::array<u8, CMSG_SPACE(sizeof(sctp_rcvinfo))> control{};
    iovec vector{.iov_base = room.data(), .iov_len = room.size()};
    msghdr header{.msg_iov = &vector,
                  .msg_iovlen = 1,
                  .msg_control = control.data(),
                  .msg_controllen = control.size()};
    const ssize_t size = recvmsg(socket, &header, 0);
    if (const cmsghdr* option = size > 0 ? CMSG_FIRSTHDR(&header) : nullptr;
        option != nullptr && option->cmsg_type == SCTP_RCVINFO) {
        stream = load_raw<sctp_rcvinfo>(CMSG_DATA(option)).rcv_sid;
    }
    ends_message = (header.msg_flags & MSG_EOR) != 0;
    return size;
}

ssize_t send(int socket, Bytes message, u16 stream, u32 lifetime) {
    alignas(cmsghdr) std::array<u8, CMSG_SPACE(sizeof(sctp_sndrcvinfo))> control{};
    iovec vector{.iov_base = const_cast<u8*>(message.data()), .iov_len = message.size()};
    msghdr header{.msg_iov = &vector,
                  .msg_iovlen = 1,
                  .msg_control = control.data(),
                  .msg_controllen = control.size()};
    cmsghdr* const option = CMSG_FIRSTHDR(&header);
    option->cmsg_len = CMSG_LEN(sizeof(sctp_sndrcvinfo));
    option->cmsg_level = IPPROTO_SCTP;
    option->cmsg_type = SCTP_SNDRCV;
    store_raw(CMSG_DATA(option),
              sctp_sndrcvinfo{.sinfo_stream = stream,
                              .sinfo_flags = static_cast<u16>(lifetime == 0 ? 0 : SCTP_PR_SCTP_TTL),
                              .sinfo_timetolive = lifetime});
    return sendmsg(socket, &header, MSG_NOSIGNAL);
}

u16 outgoing_streams(int socket) {
    return std::max<u16>(get_option<sctp_status>(socket, IPPROTO_SCTP, SCTP_STATUS).sstat_outstrms,
                         1);
}

u64 abandoned_messages(int socket) {
    const auto status = get_option(socket, IPPROTO_SCTP, SCTP_PR_ASSOC_STATUS,
                                   sctp_prstatus{.sprstat_policy = SCTP_PR_SCTP_TTL});
    return status.sprstat_abandoned_sent + status.sprstat_abandoned_unsent;
}

u64 queued_octets(int socket) {
    return memory_info(socket, SK_MEMINFO_WMEM_QUEUED).value_or(0);
}

}  // namespace weir::drivers::socket::sctp
