#include <fmt/format.h>

#include <sys/resource.h>
#include <cerrno>
#include <fstream>

#include "app/commands/commands.hpp"
#include "app/control/answers.hpp"
#include "app/daemon/control_thread.hpp"
#include "app/daemon/heap.hpp"
#include "app/daemon/live_log.hpp"
#include "app/daemon/loss_logger.hpp"
#include "app/daemon/privileges.hpp"
#include "app/daemon/service.hpp"
#include "app/print/report.hpp"
#include "app/status/http_service.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/dpdk_driver.hpp"
#include "drivers/dpdk/eal.hpp"
#include "drivers/dpdk/telemetry.hpp"
#include "drivers/file/file_driver.hpp"
#include "drivers/file/output_file.hpp"
#include "drivers/kafka/kafka_driver.hpp"
#include "drivers/socket/socket_driver.hpp"
#include "runtime/state_file.hpp"

namespace weir::app {
namespace {

std::unique_ptr<runtime::Cores> start_cores(const config::Config& config,
                                            std::span<const std::string> eal_options) {
    if (config.ports.empty() && config.eal.empty() && eal_options.empty()) {
        return std::make_unique<runtime::Cores>();
    }
    return std::make_unique<drivers::dpdk::Eal>(config, eal_options);
}

/// Each connection and each file takes a descriptor.
void allow_many_files() {
    if (rlimit limit{}; getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

void require_written(const std::ofstream& file, const std::string& path) {
    if (!file) {
        throw Failure(fmt::format("cannot write {}: {}", quote(path), error_text(errno)));
    }
}

}  // namespace

int run(const RunOptions& options) {
    auto compiled = std::make_shared<const runtime::CompiledConfig>(options.config);
    const config::Config config = compiled->config;  // a reload frees the compiled configuration
    std::ranges::for_each(config.warnings, log::warning);
    const control::Listener listener(config);
    Privileges privileges(config, options.config);
    if (!options.stats.empty()) {
        // Found out now, not after a week's run.
        require_written(std::ofstream(options.stats, std::ios::app), options.stats);
    }

    block_signals();
    allow_many_files();
    CounterRegistry counters;
    const std::unique_ptr<runtime::Cores> cores =
        privileges.as_root([&] { return start_cores(config, options.eal); });
    if (!config.is_replay()) {
        start_live_log();
        purge_heap_in_background(*cores);
    }
    runtime::Engine engine(std::move(compiled), counters, *cores);
    std::optional<runtime::StateFile> state;
    if (collect::Shared& collecting = engine.shared().collecting; config.state_dir) {
        state.emplace(*config.state_dir, collecting.saved.emplace(collecting.domains),
                      engine.shared().stated_rates, counters.group({"state"}));
    }
    std::optional<status::HttpService> site;
    if (config.http) {
        site.emplace(*config.http, engine);
    }
    // Files last, so that no other failure to start costs an existing output.
    engine.add(privileges.as_root(
        [&] { return drivers::dpdk::make_driver(config, cores->count(), counters); }));
    for (const auto make_driver :
         {drivers::socket::make_driver, drivers::kafka::make_driver, drivers::file::make_driver}) {
        engine.add(make_driver(engine.shared()));
    }
    privileges.drop();

    bool closed = false;
    const drivers::dpdk::Telemetry telemetry([&] {
        engine.sample();
        return counters.totals();
    });
    LossLogger watch(engine);
    Reloader reloader(engine, options.config);
    {
        constexpr Millis period = 100;
        bool announced = config.is_replay();
        if (announced) {
            service::ready("Replaying");
        }
        const control::Answers answers(listener, engine, reloader, options.config);
        const ControlThread control_thread(
            engine, period,
            [&] {
                if (!std::exchange(announced, true)) {
                    log::always(log::Level::info,
                                fmt::format("ready, with {} worker{}", cores->count(),
                                            cores->count() == 1 ? "" : "s"));
                    service::ready("Running");
                }
                if (engine.shared().is_stopping) {
                    service::stopping();
                }
                watch.tick();
                if (state) {
                    state->save_if_due();
                }
            },
            &reloader);
        engine.run();
        service::stopping();
        closed = engine.close();  // a signal must still be able to cut this short
    }
    reloader.await_outcome();
    watch.log_notices();

    const bool saved = !state || state->save();

    const std::vector<CounterTotal> totals = counters.totals();
    watch.log_oddities(totals);
    if (!options.stats.empty()) {
        std::ofstream stats(options.stats);
        stats << statistics_as_json(totals, engine.shared()) << '\n' << std::flush;
        require_written(stats, options.stats);
    }
    if (drivers::file::OutputFile::has_taken_standard_output()) {
        log::flush();
        static_cast<void>(std::fputs(summarize(totals).c_str(), stderr));
    } else {
        print(summarize(totals));
    }
    if (engine.shared().has_stuck_thread) {
        // Destructors would free what that thread still uses.
        static_cast<void>(std::fflush(nullptr));
        std::_Exit(1);
    }
    return closed && saved ? 0 : 1;
}

}  // namespace weir::app
