#include "app/takeover/succession.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/wait.h>

#include "app/daemon/reloader.hpp"
#include "app/daemon/service.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app::takeover {
namespace {

void require_rights(const control::Caller& caller) {
    if (!caller.has_our_rights()) {
        throw Failure("only root and Weir's own user may replace a running Weir");
    }
}

}  // namespace

void Succession::begin(control::Caller& caller) {
    require_rights(caller);
    const std::unique_lock lock(mutex_, std::try_to_lock);
    if (!lock || engine_.shared().is_stopping) {
        throw Failure("the running Weir is stopping, or another process is taking over");
    }
    if (std::ranges::count(engine_.shared().config.inputs, config::Transport::file,
                           &config::Link::transport) != 0) {
        throw Failure(
            "the running Weir has inputs that read files, which a takeover cannot continue");
    }
    const std::string who = describe_process(caller.peer().uid, caller.peer().pid);
    OtherProcess successor(caller.peer().pid);
    Exchange exchange(Descriptor(fcntl(caller.socket().get(), F_DUPFD_CLOEXEC, 0)));
    try {
        exchange.send_turn(offer_());
        while (!caller.speaks_within(second)) {
            if (caller.is_server_stopping()) {
                throw Failure("Weir is stopping");
            }
        }
        std::vector<std::string> parts;
        for (auto& [name, part] : exchange.receive_turn(minute)) {
            parts.push_back(std::move(part.content));
        }
        stopped_at_ = steady_millis();
        if (!engine_.hand_over(parts)) {
            throw Failure("Weir is stopping");
        }
    } catch (const Failure& failure) {
        log::always(log::Level::warning,
                    fmt::format("{} did not take over: {}", who, failure.what()));
        throw;
    }
    log::always(log::Level::info, "handing over to " + who);
    exchange_.emplace(caller.release());
    successor_ = std::move(successor);
}

void Succession::upgrade(control::Caller& caller) {
    require_rights(caller);
    const std::unique_lock lock(upgrading_, std::try_to_lock);
    if (!lock || command_.program.empty()) {
        throw Failure(lock ? "this Weir has given up root, which its DPDK ports need; run 'weir "
                             "run --takeover' as root"
                           : "an upgrade is under way");
    }
    const OtherProcess child = OtherProcess::start(command_.program, command_.arguments);
    while (!engine_.shared().has_successor) {
        if (caller.is_server_stopping() && !engine_.shared().has_successor) {
            child.kill();
        }
        if (child.ends_within(10)) {
            waitpid(child.id(), nullptr, 0);
            throw Failure(
                "the new Weir process could not start, and the old one keeps running; see the log "
                "for the cause");
        }
    }
    asker_.emplace(caller.release());
}

bool Succession::complete() {
    Items given;
    const bool has_succeeded = pass_on(given);
    if (!has_succeeded) {
        // It must not keep the state_dir, the outputs or the sockets.
        if (!successor_->ends_within(5 * second)) {
            successor_->kill();
            successor_->ends_within(5 * second);
        }
        waitpid(successor_->id(), nullptr, WNOHANG);
        engine_.shared().bequest.put(std::move(given));
    }
    try {
        if (asker_ && has_succeeded) {
            asker_->send_turn();
        } else if (asker_) {
            asker_->refuse(
                "the new Weir process has failed, and the old one keeps running; see the log for "
                "the cause");
        }
    } catch (const Failure& has_left) {
        log::info(fmt::format("cannot answer 'weir ctl upgrade': {}", has_left.what()));
    }
    return has_succeeded;
}

bool Succession::pass_on(Items& given) {
    runtime::Handover& bequest = engine_.shared().bequest;
    bequest.put(item::stopped_at, {.content = std::to_string(stopped_at_)});
    if (engine_.shared().is_standby) {
        bequest.put(item::standby, {});
    }
    given = bequest.take_all();
    Items rest;
    try {
        exchange_->send_turn(given);
        exchange_->receive_turn(5 * minute);  // large tables take long to restore
        engine_.for_each_channel(&runtime::InputChannel::stop_reading);
        exchange_->send_turn();
        engine_.for_each_channel(
            [&](runtime::InputChannel& channel) { channel.bequeath(bequest); });
        rest = bequest.take_all();
        exchange_->send_turn(rest);
        exchange_->receive_turn(minute);
        service::hand_over(successor_->id());
        exchange_->send_turn();
        return true;
    } catch (const Failure& failure) {
        log::always(log::Level::error,
                    fmt::format("the takeover has failed, so this process keeps running: {}",
                                failure.what()));
        exchange_->refuse(failure.what());
        service::hand_over(getpid());
        bequest.put(std::move(rest));
        return false;
    }
}

}  // namespace weir::app::takeover
