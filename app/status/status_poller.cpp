#include "app/status/status_poller.hpp"

#include <algorithm>
#include <chrono>

#include "runtime/io/side_thread.hpp"

namespace weir::app::status {

StatusPoller::StatusPoller(runtime::Engine& engine, std::size_t max_exporters)
    : engine_(engine),
      max_exporters_(max_exporters),
      thread_(runtime::start_side_thread("weir-survey", [this] { run(); })) {}

StatusPoller::~StatusPoller() {
    {
        const std::scoped_lock lock(mutex_);
        is_done_ = true;
    }
    wake_.notify_one();
    thread_.join();
}

std::shared_ptr<const Survey> StatusPoller::latest() const {
    const std::scoped_lock lock(mutex_);
    return latest_;
}

void StatusPoller::ask_for_templates(const SessionId& session) {
    constexpr std::size_t most = 16;
    const std::scoped_lock lock(mutex_);
    is_urgent_ |= asked_at_.insert_or_assign(session, steady_millis()).second;
    if (asked_at_.size() > most) {
        asked_at_.erase(
            std::ranges::min_element(asked_at_, {}, [](auto& entry) { return entry.second; }));
    }
    wake_.notify_one();
}

bool StatusPoller::is_stalled() const {
    constexpr Millis longest_wait = 10 * second;
    const Millis since = waiting_since_;
    return since != never && steady_millis() - since > longest_wait;
}

void StatusPoller::run() {
    using std::chrono::milliseconds;
    constexpr std::size_t sessions_per_milli = 50;  // of rest, which bounds the workers' share
    for (;;) {
        const std::size_t sessions = engine_.is_ready() ? survey() : 0;
        const Millis rest = 100 + (sessions / sessions_per_milli);
        std::unique_lock lock(mutex_);
        wake_.wait_for(lock, milliseconds(rest), [this] { return is_done_; });
        wake_.wait_for(lock, milliseconds(second - std::min(second, rest)),
                       [this] { return is_done_ || is_urgent_; });
        if (is_done_) {
            return;
        }
    }
}

std::size_t StatusPoller::survey() {
    constexpr Millis interest = 5 * second;
    std::map<SessionId, Millis> asked;
    {
        const std::scoped_lock lock(mutex_);
        is_urgent_ = false;
        const Millis stale = steady_millis() - interest;
        std::erase_if(asked_at_, [stale](const auto& entry) { return entry.second < stale; });
        asked = asked_at_;
    }
    const auto is_asked = [&](const SessionCopy& session) { return asked.contains(session.id); };

    engine_.sample();
    waiting_since_ = steady_millis();
    std::optional<std::vector<SessionCopy>> sessions =
        copy_sessions(engine_, {.wants_templates = is_asked, .takes_ended = true});
    waiting_since_ = never;
    if (!sessions) {
        return 0;
    }

    ledger_.enter(*sessions, max_exporters_, steady_millis());
    auto fresh = std::make_shared<Survey>(Survey{.accounts = ledger_.accounts()});
    for (SessionCopy& session : *sessions) {
        if (!session.has_ended) {
            const ExporterLedger::Trend& trend = ledger_.trend_of(session.id);
            const bool has_templates = is_asked(session);
            fresh->sessions.push_back({std::move(session), trend, has_templates});
        }
    }
    const std::scoped_lock lock(mutex_);
    latest_ = std::move(fresh);
    return sessions->size();
}

}  // namespace weir::app::status
