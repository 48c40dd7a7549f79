#include "app/control/client.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/socket.h>

#include <array>
#include <csignal>

#include "app/control/places.hpp"
#include "app/control/unix_socket.hpp"
#include "config/control.hpp"
#include "config/settings_file.hpp"
#include "core/text.hpp"

namespace weir::app::control {
namespace {

constexpr Millis greeting_patience = 10 * second;

sigset_t interrupt_signals() {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

bool nobody_listens(int error) {
    return error == ENOENT || error == ECONNREFUSED;
}

/// Only the one setting is read, so that a file with other faults still finds its instance.
std::filesystem::path configured_socket(const std::filesystem::path& config) {
    return config::parse_control(config::read_settings(config)).socket;
}

bool runs_config(const std::filesystem::path& socket, const std::filesystem::path& config) {
    try {
        const Frame reply = Client(socket, {.command = "config"}).next(greeting_patience);
        std::error_code either_is_gone;
        return reply.kind == Frame::Kind::result && equivalent(config, reply.text, either_is_gone);
    } catch (const Failure&) {
        return false;
    }
}

}  // namespace

Client::Client(const std::filesystem::path& socket, const Request& request)
    : path_(socket), socket_(connect_unix(socket)) {
    if (const int error = errno; !socket_.is_open()) {
        throw Failure(fmt::format(
            "cannot connect to {}: {}{}", quote(path_.string()), error_text(error),
            nobody_listens(error) ? "; is Weir running?"
            : error == EACCES
                ? "; only root, the socket's owner and the members of 'control.group' may use it"
                : ""));
    }
    const std::string frame =
        Frame{.kind = Frame::Kind::request, .text = request.encode()}.encode();
    for (std::string_view rest = frame; !rest.empty();) {
        await(POLLOUT, greeting_patience);
        const ssize_t sent = send(socket_.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN) {
            return;  // the reply says why
        }
        rest.remove_prefix(static_cast<std::size_t>(std::max<ssize_t>(sent, 0)));
    }
}

Frame Client::next(Millis patience) {
    for (;;) {
        if (std::optional<Frame> frame = Frame::take(received_)) {
            return std::move(*frame);
        }
        await(POLLIN, patience);
        if (!receive_some(socket_, received_)) {
            throw Failure(
                fmt::format("{} closed the connection: Weir has ended, or its reply "
                            "went unread for too long",
                            quote(path_.string())));
        }
    }
}

void Client::end_on_interrupt() {
    const sigset_t signals = interrupt_signals();
    interrupts_ = Descriptor(signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
    if (interrupts_.is_open()) {
        pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    }
}

void Client::await(short events, Millis patience) {
    std::array<pollfd, 3> watched{{{.fd = socket_.get(), .events = events},
                                   {.fd = interrupts_.get(), .events = POLLIN},
                                   {.fd = interrupts_.is_open() ? STDOUT_FILENO : -1}}};
    if (poll(watched.data(), watched.size(), patience == never ? -1 : static_cast<int>(patience)) ==
        0) {
        throw Failure(fmt::format("{} did not answer within {}", quote(path_.string()),
                                  format_duration(patience)));
    }
    if (watched[1].revents != 0 || watched[2].revents != 0) {
        ask_for_end();
    }
}

void Client::ask_for_end() {
    shutdown(socket_.get(), SHUT_WR);
    const sigset_t signals = interrupt_signals();
    const timespec at_once{};
    sigtimedwait(&signals, nullptr, &at_once);
    pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
    interrupts_.close();
}

std::filesystem::path find_socket(const std::filesystem::path& config) {
    std::exception_ptr unreadable;
    try {
        if (auto named = config.empty() ? "" : configured_socket(config); !named.empty()) {
            return named;
        }
    } catch (const ConfigError&) {
        unreadable = std::current_exception();
    }
    std::vector<std::string> searched;
    for (const Place& place : default_places()) {
        searched.push_back(quote(place.directory.string()));
        if (!place.is_trusted()) {
            continue;
        }
        for (const std::filesystem::path& socket : place.sockets()) {
            if (config.empty() ? connect_unix(socket).is_open() || !nobody_listens(errno)
                               : runs_config(socket, config)) {
                return socket;
            }
        }
    }
    if (unreadable) {
        std::rethrow_exception(unreadable);
    }
    throw Failure(
        config.empty()
            ? fmt::format("no Weir listens in {}\n  If its configuration sets 'control.socket', "
                          "give --config FILE or --socket PATH.",
                          fmt::join(searched, " or "))
            : fmt::format(
                  "no Weir whose control socket you may use in {} runs the configuration {}",
                  fmt::join(searched, " or "), quote(config.string())));
}

}  // namespace weir::app::control
