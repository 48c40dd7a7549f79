#include "app/control/caller.hpp"

#include <poll.h>

#include <array>

namespace weir::app::control {

Caller::Caller(Descriptor socket, const Descriptor& stopping)
    : socket_(std::move(socket)), stopping_(&stopping) {
    socklen_t size = sizeof peer_;
    getsockopt(socket_.get(), SOL_SOCKET, SO_PEERCRED, &peer_, &size);
}

bool Caller::has_our_rights() const {
    return peer_.uid == 0 || peer_.uid == geteuid();
}

void Caller::send(Frame::Kind kind, std::string text) {
    const std::string frame = Frame{.kind = kind, .text = std::move(text)}.encode();
    for (std::string_view rest = frame; !rest.empty() && socket_.is_open();) {
        if (const ssize_t sent = ::send(socket_.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
            sent >= 0) {
            rest.remove_prefix(static_cast<std::size_t>(sent));
        } else if (errno != EAGAIN || !await(POLLOUT, 10 * second)) {
            socket_.close();
        }
    }
}

bool Caller::leaves_within(Millis duration) const {
    return !socket_.is_open() || await(POLLRDHUP, duration);
}

bool Caller::speaks_within(Millis duration) const {
    return await(POLLIN, duration);
}

bool Caller::is_server_stopping() const {
    pollfd stop{.fd = stopping_->get(), .events = POLLIN};
    return poll(&stop, 1, 0) > 0;
}

bool Caller::await(short events, Millis duration) const {
    std::array<pollfd, 2> watched{
        {{.fd = socket_.get(), .events = events}, {.fd = stopping_->get(), .events = POLLIN}}};
    while (poll(watched.data(), watched.size(), static_cast<int>(duration)) < 0 && errno == EINTR) {
    }
    return watched[0].revents != 0;
}

}  // namespace weir::app::control
