#include "app/control/server.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <memory>
#include <vector>

#include "app/control/unix_socket.hpp"
#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app::control {
namespace {

constexpr std::size_t most_arrivals = 64;
constexpr std::size_t most_answers = 16;
constexpr Millis time_to_ask = 5 * second;

}  // namespace

Server::Server(const Listener& listener, Answer answer)
    : listening_(listener.socket()),
      answer_(std::move(answer)),
      stopping_(eventfd(0, EFD_CLOEXEC)) {
    if (!stopping_.is_open()) {
        throw Failure("cannot serve the control socket: " + error_text(errno));
    }
    if (listening_.is_open()) {
        thread_ = runtime::start_side_thread("weir-ctl", [this] { serve(); });
    }
}

Server::~Server() {
    eventfd_write(stopping_.get(), 1);
    if (thread_.joinable()) {
        thread_.join();
    }
    for (Answering& each : answering_) {
        each.thread.join();
    }
}

void Server::serve() {
    for (;;) {
        std::vector<pollfd> watched{{.fd = stopping_.get(), .events = POLLIN},
                                    {.fd = listening_.get(), .events = POLLIN}};
        for (const Arrival& arrival : arrivals_) {
            watched.push_back({.fd = arrival.socket.get(), .events = POLLIN});
        }
        poll(watched.data(), watched.size(), arrivals_.empty() ? -1 : static_cast<int>(second));
        if (watched[0].revents != 0) {
            return;
        }
        std::ranges::for_each(arrivals_, [this](Arrival& arrival) { hear(arrival); });
        std::erase_if(arrivals_, [](const Arrival& arrival) { return !arrival.socket.is_open(); });
        if (watched[1].revents != 0) {
            admit();
        }
    }
}

/// The oldest makes way, so that idle clients cannot keep out one that has something to ask.
void Server::admit() {
    Descriptor socket(accept4(listening_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket.is_open()) {
        // Out of descriptors, the listener would stay readable.
        std::this_thread::sleep_for(std::chrono::milliseconds(errno == EAGAIN ? 0 : 100));
        return;
    }
    if (arrivals_.size() == most_arrivals) {
        turn_away(std::move(arrivals_.front().socket),
                  "too many clients are connected to the control socket; try again");
        arrivals_.pop_front();
    }
    arrivals_.push_back({.socket = std::move(socket), .deadline = steady_millis() + time_to_ask});
}

/// Leaves the socket closed once it is dealt with.
void Server::hear(Arrival& arrival) {
    const bool may_say_more = receive_some(arrival.socket, arrival.received);
    if (std::optional<Frame> frame = Frame::take(arrival.received);
        frame && frame->kind == Frame::Kind::request) {
        begin_answer(std::move(arrival.socket), std::move(frame->text));
    } else if (frame || !may_say_more || steady_millis() >= arrival.deadline) {
        turn_away(std::move(arrival.socket), "the control socket received no valid request");
    } else if (arrival.received.size() > longest_request) {
        turn_away(std::move(arrival.socket), "the request is too long");
    }
}

void Server::begin_answer(Descriptor socket, std::string request) {
    answering_.remove_if([](Answering& each) {
        const bool is_done = each.is_done;
        if (is_done) {
            each.thread.join();
        }
        return is_done;
    });
    if (answering_.size() == most_answers) {
        turn_away(std::move(socket), "Weir is answering too many other clients; try again");
        return;
    }
    const auto caller = std::make_shared<Caller>(std::move(socket), stopping_);
    Answering& slot = answering_.emplace_back();
    try {
        slot.thread = runtime::start_side_thread(
            "weir-answer", [this, &slot, caller, request = std::move(request)] {
                answer(request, *caller);
                slot.is_done = true;
            });
    } catch (const std::system_error& error) {
        answering_.pop_back();
        caller->send(Frame::Kind::failure, error.what());
    }
}

void Server::answer(std::string_view request, Caller& caller) const {
    try {
        answer_(Request::decode(request), caller);
        caller.send(Frame::Kind::done);
    } catch (const BadValue& error) {
        caller.send(Frame::Kind::misuse, error.what());
    } catch (const ConfigError& error) {
        caller.send(Frame::Kind::misuse, error.what());
    } catch (const std::exception& error) {
        caller.send(Frame::Kind::failure, error.what());
    }
}

/// Nothing has been sent yet, so there is room for this.
void Server::turn_away(Descriptor socket, std::string cause) const {
    Caller(std::move(socket), stopping_).send(Frame::Kind::failure, std::move(cause));
}

}  // namespace weir::app::control
