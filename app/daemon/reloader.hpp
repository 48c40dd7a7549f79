#pragma once

#include <sys/types.h>
#include <condition_variable>
#include <filesystem>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "runtime/engine.hpp"

namespace weir::app {

/// Reads the configuration file again, and has the engine go over to it.
class Reloader : Pinned {
public:
    struct Outcome {
        bool applied = false;
        std::string message;
    };

    /// Changes each configuration that has been read.
    using Amend = std::function<void(config::Config&)>;

    /// Gets ready for the settings that are not the engine's, and returns what puts them into
    /// effect. It throws to refuse them.
    using Prepare = std::function<std::function<void()>(const config::Config& running,
                                                        const config::Config& next)>;

    Reloader(runtime::Engine& engine, CounterGroup& counters, std::filesystem::path config,
             Amend amend = {}, Prepare prepare = {});
    ~Reloader();

    /// For any thread but the workers; they take turns. Logs the outcome, and `who` asked.
    Outcome reload(const std::string& who);

    /// The same without waiting. Requests that pile up become one.
    void request(std::string who);

    /// Waits until a reload that has reached the engine is counted and logged.
    void await_outcome();

private:
    /// Null if nothing has changed.
    std::shared_ptr<const runtime::CompiledConfig> compile(std::string& hash);
    std::string apply(const std::shared_ptr<const runtime::CompiledConfig>& compiled);
    void serve_requests();

    runtime::Engine& engine_;
    std::filesystem::path config_;
    Amend amend_;
    Prepare prepare_;
    std::mutex reloading_;
    std::mutex applying_;  // not while files are read, which may hang
    CounterGroup& counters_;
    Counter& applied_ = counters_.counter("applied", "Configuration reloads that succeeded");
    Counter& refused_ = counters_.counter(
        "refused", "Configuration reloads that were refused, leaving the old configuration in use");
    Counter& last_refused_ =
        counters_.gauge("last_refused", "1 if the latest configuration reload was refused");

    std::mutex requesting_;
    std::condition_variable asked_;
    std::optional<std::string> asker_;
    bool is_ending_ = false;
    std::thread thread_;
};

/// "alice (uid 1000, pid 4242)".
std::string describe_process(uid_t user, pid_t process);

}  // namespace weir::app
