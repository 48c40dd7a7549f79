#include "app/takeover/exchange.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cstring>

#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::app::takeover {
namespace {

using control::Frame;

/// An item is frames of its content, and then one of its name, which brings any descriptor.
constexpr std::size_t largest_piece = 1 << 20;

struct alignas(cmsghdr) Attachment {
    std::array<char, CMSG_SPACE(sizeof(int))> octets{};
};

}  // namespace

std::string content_of(const Items& items, const std::string& name) {
    const auto found = items.find(name);
    return found == items.end() ? "" : found->second.content;
}

void Exchange::await(short events, Millis patience) const {
    pollfd watched{.fd = socket_.get(), .events = events};
    if (poll(&watched, 1, patience == never ? -1 : static_cast<int>(patience)) == 0) {
        throw Failure("the other Weir process has not answered for " + format_duration(patience));
    }
}

void Exchange::send(const Frame& frame, const Descriptor* attached) {
    std::string octets = frame.encode();
    iovec rest{.iov_base = octets.data(), .iov_len = octets.size()};
    msghdr message{.msg_iov = &rest, .msg_iovlen = 1};
    Attachment attachment;
    if (attached != nullptr) {
        message.msg_control = attachment.octets.data();
        message.msg_controllen = attachment.octets.size();
        cmsghdr* const head = CMSG_FIRSTHDR(&message);
        head->cmsg_len = CMSG_LEN(sizeof(int));
        head->cmsg_level = SOL_SOCKET;
        head->cmsg_type = SCM_RIGHTS;
        const int number = attached->get();
        std::memcpy(CMSG_DATA(head), &number, sizeof number);
    }
    while (rest.iov_len != 0) {
        if (const ssize_t sent = sendmsg(socket_.get(), &message, MSG_NOSIGNAL); sent >= 0) {
            rest.iov_len -= static_cast<std::size_t>(sent);
            rest.iov_base = octets.data() + (octets.size() - rest.iov_len);
            message.msg_control = nullptr;
            message.msg_controllen = 0;
        } else if (errno == EAGAIN || errno == EINTR) {
            await(POLLOUT, minute);
        } else {
            throw Failure("cannot reach the other Weir process: " + error_text(errno));
        }
    }
}

void Exchange::send_turn(const Items& items) {
    for (const auto& [name, item] : items) {
        for (std::size_t at = 0; at < item.content.size(); at += largest_piece) {
            send({.kind = Frame::Kind::content, .text = item.content.substr(at, largest_piece)});
        }
        send({.kind = item.descriptor ? Frame::Kind::descriptor : Frame::Kind::item, .text = name},
             item.descriptor.get());
    }
    send({.kind = Frame::Kind::done});
}

void Exchange::refuse(std::string cause) {
    const std::string frame =
        Frame{.kind = Frame::Kind::failure, .text = std::move(cause)}.encode();
    ::send(socket_.get(), frame.data(), frame.size(), MSG_NOSIGNAL);
    shutdown(socket_.get(), SHUT_RDWR);
}

Frame Exchange::next_frame(Millis patience) {
    for (std::array<char, 64 << 10> room;;) {
        if (std::optional<Frame> frame = Frame::take(received_)) {
            return std::move(*frame);
        }
        await(POLLIN, patience);
        iovec place{.iov_base = room.data(), .iov_len = room.size()};
        Attachment attachment;
        msghdr message{.msg_iov = &place,
                       .msg_iovlen = 1,
                       .msg_control = attachment.octets.data(),
                       .msg_controllen = attachment.octets.size()};
        const ssize_t size = recvmsg(socket_.get(), &message, MSG_CMSG_CLOEXEC);
        if (size < 0 && (errno == EAGAIN || errno == EINTR)) {
            continue;
        }
        if (size <= 0) {
            throw Failure("the other Weir process has ended");
        }
        if ((message.msg_flags & MSG_CTRUNC) != 0) {
            throw Failure("cannot receive a socket from the other Weir process: " +
                          error_text(EMFILE));
        }
        if (const cmsghdr* const head = CMSG_FIRSTHDR(&message)) {
            int number = -1;
            std::memcpy(&number, CMSG_DATA(head), sizeof number);
            attached_.emplace_back(number);
        }
        received_.append(room.data(), static_cast<std::size_t>(size));
    }
}

Items Exchange::receive_turn(Millis patience) {
    Items items;
    for (runtime::Handover::Item item;;) {
        const Frame frame = next_frame(patience);
        if (frame.kind == Frame::Kind::done) {
            return items;
        }
        if (frame.kind == Frame::Kind::failure || frame.kind == Frame::Kind::misuse) {
            throw Failure(printable(frame.text));
        }
        if (frame.kind == Frame::Kind::content) {
            item.content += frame.text;
            continue;
        }
        if (frame.kind == Frame::Kind::descriptor && !attached_.empty()) {
            item.descriptor = std::make_shared<Descriptor>(std::move(attached_.front()));
            attached_.pop_front();
        }
        items.emplace(frame.text, std::exchange(item, {}));
    }
}

}  // namespace weir::app::takeover
