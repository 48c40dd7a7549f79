#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "app/status/exporter_ledger.hpp"

namespace weir::app::status {

/// What the workers knew of their exporters at one time.
struct Survey {
    struct Session : SessionCopy {
        ExporterLedger::Trend trend;
        bool has_templates = false;  // as they were asked for
    };

    std::vector<Session> sessions;  // those that are open
    ExporterLedger::Accounts accounts;
};

/// The thread that asks workers and cards, about once a second. So no request waits for them, and
/// no number of requests adds much to their work.
class StatusPoller : Pinned {
public:
    StatusPoller(runtime::Engine& engine, std::size_t max_exporters);
    ~StatusPoller();

    std::shared_ptr<const Survey> latest() const;

    /// The surveys of the next few seconds will have this session's templates.
    void ask_for_templates(const SessionId& session);

    /// Whether some worker has not come round to the survey for a long time.
    bool is_stalled() const;

private:
    void run();
    /// Returns how many sessions it found.
    std::size_t survey();

    runtime::Engine& engine_;
    std::size_t max_exporters_;
    ExporterLedger ledger_;
    std::atomic<Millis> waiting_since_ = never;

    mutable std::mutex mutex_;
    std::condition_variable wake_;
    std::shared_ptr<const Survey> latest_ = std::make_shared<Survey>();
    std::map<SessionId, Millis> asked_at_;
    bool is_urgent_ = false;
    bool is_done_ = false;
    std::thread thread_;
};

}  // namespace weir::app::status
