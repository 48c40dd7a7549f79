#include "app/takeover/predecessor.hpp"

#include <fmt/format.h>

#include "app/control/client.hpp"
#include "app/control/unix_socket.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app::takeover {

std::unique_ptr<OldProcess> OldProcess::find(const std::filesystem::path& file,
                                             const runtime::CompiledConfig& compiled) {
    if (compiled.config.is_replay()) {
        throw ConfigError("a Weir that only replays files cannot take over from a running Weir");
    }
    std::filesystem::path path;
    try {
        path = control::find_socket(file);
    } catch (const Failure&) {
        return nullptr;
    }
    Descriptor socket = control::connect_unix(path);
    if (!socket.is_open() && errno != ENOENT && errno != ECONNREFUSED) {
        throw Failure(
            fmt::format("cannot connect to {}: {}", quote(path.string()), error_text(errno)));
    }
    try {
        return socket.is_open() ? std::make_unique<OldProcess>(std::move(socket), compiled)
                                : nullptr;
    } catch (const Failure& failure) {
        throw Failure(
            fmt::format("cannot take over from {}: {}", quote(path.string()), failure.what()));
    }
}

OldProcess::OldProcess(Descriptor socket, const runtime::CompiledConfig& compiled)
    : exchange_(std::move(socket)), process_(OtherProcess::peer_of(exchange_.socket())) {
    const config::Config& config = compiled.config;
    exchange_.send({.kind = control::Frame::Kind::request,
                    .text = control::Request{.command = "takeover"}.encode()});
    offer_ = exchange_.receive_turn(minute);
    // The kernel names the process that first listened, which may be several takeovers ago.
    process_ = OtherProcess(
        process_.id() == 0
            ? 0
            : static_cast<pid_t>(parse_unsigned(content_of(offer_, item::process)).value_or(0)));

    const std::filesystem::path directory = content_of(offer_, item::state_dir);
    if (std::error_code is_new;
        !directory.empty() && !equivalent(directory, config.state_dir.value_or(""), is_new)) {
        throw Failure(
            fmt::format("the running Weir's state_dir is {}, and changing it needs a restart",
                        quote(directory.string())));
    }
    if (std::ranges::count(config.inputs, config::Transport::file, &config::Link::transport) != 0) {
        throw Failure(
            "the new configuration has inputs that read files, which would be read a second time");
    }
    must_end_first_ = offer_.contains(item::ports);
    for (std::string& part : runtime::Engine::parts_of(compiled)) {
        parts_.emplace(item::part, runtime::Handover::Item{.content = std::move(part)});
    }
}

Items OldProcess::stop() {
    exchange_.send_turn(parts_);
    Items state = exchange_.receive_turn(never);  // as long as its flush takes
    if (must_end_first_) {
        runtime::Handover all;
        all.put(std::move(state));
        all.put(take_rest(nullptr));
        state = all.take_all();
        if (!process_.ends_within(minute)) {
            log::warning("the old Weir process has not ended, and may still hold the DPDK ports");
        }
    }
    return state;
}

Items OldProcess::relieve(runtime::Engine& engine) {
    return must_end_first_ ? Items() : take_rest(&engine);
}

Items OldProcess::take_rest(runtime::Engine* engine) {
    exchange_.send_turn();
    exchange_.receive_turn(minute);
    if (engine != nullptr) {
        engine->for_each_channel(&runtime::InputChannel::read_ahead);
    }
    Items rest = exchange_.receive_turn(minute);
    exchange_.send_turn();
    exchange_.receive_turn(minute);
    return rest;
}

}  // namespace weir::app::takeover
