#pragma once

#include <mutex>
#include <optional>

#include "app/control/caller.hpp"
#include "app/takeover/predecessor.hpp"

namespace weir::app::takeover {

/// The old process's side of a takeover.
class Succession : Pinned {
public:
    /// How to start this Weir anew.
    struct Command {
        std::string program;  // empty if that cannot work
        std::vector<std::string> arguments;
    };

    /// `offer` gives the items of the first turn.
    Succession(runtime::Engine& engine, std::function<Items()> offer, Command command)
        : engine_(engine), offer_(std::move(offer)), command_(std::move(command)) {}

    // These answer requests, and throw `Failure`.

    /// Goes as far as telling the engine to stop.
    void begin(control::Caller& caller);
    /// Starts a successor. The caller hears of the outcome from `complete`.
    void upgrade(control::Caller& caller);

    /// Once the engine is closed. If the successor fails, this returns false when that has ended,
    /// and what it was given is in the engine's bequest.
    bool complete();

private:
    bool pass_on(Items& given);

    runtime::Engine& engine_;
    std::function<Items()> offer_;
    Command command_;
    std::mutex mutex_;  // for one request at a time
    std::mutex upgrading_;
    std::optional<Exchange> exchange_;
    std::optional<OtherProcess> successor_;
    std::optional<Exchange> asker_;  // of an upgrade
    Millis stopped_at_ = 0;
};

}  // namespace weir::app::takeover
