#include <fcntl.h>
#include <fmt/format.h>

#include <cerrno>
#include <fstream>

#include "app/commands/commands.hpp"
#include "app/daemon/control_thread.hpp"
#include "app/daemon/heap.hpp"
#include "app/daemon/live_log.hpp"
#include "app/daemon/mediation.hpp"
#include "app/daemon/resource_limits.hpp"
#include "app/print/report.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/eal.hpp"
#include "drivers/file/output_file.hpp"
#include "drivers/kafka/kafka_driver.hpp"
#include "drivers/socket/socket_driver.hpp"

namespace weir::app {
namespace {

std::unique_ptr<runtime::Cores> start_cores(const config::Config& config,
                                            std::span<const std::string> eal_options) {
    if (config.ports.empty() && config.eal.empty() && eal_options.empty()) {
        return std::make_unique<runtime::Cores>();
    }
    return std::make_unique<drivers::dpdk::Eal>(config, eal_options);
}

void require_written(const std::ofstream& file, const std::string& path) {
    if (!file) {
        throw Failure(fmt::format("cannot write {}: {}", quote(path), error_text(errno)));
    }
}

/// The program is named by its path, where an upgrade puts the new one.
takeover::Succession::Command command_of(const RunOptions& options, const config::Config& config) {
    std::error_code is_unknown;
    const bool could_open_ports = config.ports.empty() || !config.account || geteuid() != 0;
    takeover::Succession::Command command{
        .program =
            could_open_ports ? std::filesystem::read_symlink("/proc/self/exe", is_unknown) : "",
        .arguments = {program_invocation_name, "run", options.config, "--takeover"}};
    if (!options.stats.empty()) {
        command.arguments.push_back("--stats=" + options.stats);
    }
    command.arguments.emplace_back("--");
    command.arguments.insert(command.arguments.end(), options.eal.begin(), options.eal.end());
    return command;
}

std::unique_ptr<control::Listener> listen_for_control(const config::Config& config,
                                                      takeover::OldProcess* old) {
    if (old == nullptr) {
        return std::make_unique<control::Listener>(config);
    }
    const auto socket = old->offer().extract(takeover::item::control_socket);
    if (!socket || !socket.mapped().descriptor) {
        throw Failure("cannot take over: the running Weir did not hand over its control socket");
    }
    return std::make_unique<control::Listener>(
        Descriptor(fcntl(socket.mapped().descriptor->get(), F_DUPFD_CLOEXEC, 0)),
        socket.mapped().content);
}

/// All that can fail without harm, before the old process is stopped. Returns the sockets that this
/// one needs, while the others of the old one are let go.
std::vector<drivers::socket::SharedSocket> prepare_takeover(
    const config::Config& config, takeover::OldProcess& old,
    drivers::socket::ListeningSockets& sockets) {
    drivers::socket::check_certificates(config);
    drivers::kafka::check_settings(config);
    const takeover::Items offer = std::exchange(old.offer(), {});
    sockets.adopt(offer);
    std::vector<drivers::socket::SharedSocket> needed;
    for (const config::Input& input : config.inputs) {
        if (input.transport == config::Transport::socket) {
            needed.push_back(drivers::socket::bind_input(input, sockets));
        }
    }
    for (const routes::Settings& source : config.routes) {
        if (source.station) {
            needed.push_back(drivers::BmpStation::bind(*source.station, sockets));
        }
    }
    if (config.http) {
        needed.push_back(status::HttpService::bind(*config.http, sockets));
    }
    return needed;
}

void report(const RunOptions& options, const runtime::ProcessContext& shared) {
    const std::vector<CounterTotal> totals = shared.counters.totals();
    if (!options.stats.empty()) {
        std::ofstream stats(options.stats);
        stats << statistics_as_json(totals, shared) << '\n' << std::flush;
        require_written(stats, options.stats);
    }
    if (drivers::file::OutputFile::has_taken_standard_output()) {
        log::flush();
        static_cast<void>(std::fputs(summarize(totals).c_str(), stderr));
    } else {
        print(summarize(totals));
    }
}

/// What has stopped the successor, such as a directory that has gone, may stop this one too. Its
/// intervals and what comes to its sockets then wait in memory until that is mended.
std::unique_ptr<Mediation> resume(const Host& host, Mediation& stopped) {
    constexpr Millis pause = 2 * second;
    const takeover::Items state = stopped.stop();
    const config::Config& config = stopped.engine().generation()->compiled->config;
    for (bool is_to_end = stopped.engine().shared().is_told_to_end;;
         is_to_end = is_told_to_end_within(pause)) {
        try {
            auto next = std::make_unique<Mediation>(
                host, std::make_shared<runtime::CompiledConfig>(config), state);
            if (is_to_end) {
                next->engine().stop();
            }
            return next;
        } catch (const std::runtime_error& error) {
            if (is_to_end) {
                throw Failure(
                    fmt::format("{}; the open aggregation intervals without 'persist', and all "
                                "data received since the takeover began, are lost",
                                error.what()));
            }
            log::error(fmt::format(
                "cannot resume after the failed takeover, and will try again: {}", error.what()));
        }
    }
}

/// Runs on for as long as successors fail.
int mediate(const RunOptions& options, const Host& host, std::unique_ptr<Mediation> current) {
    bool is_whole = current->run();
    while (current->engine().shared().has_successor) {
        if (current->hand_over()) {
            host.listener.set_owner(false);
            break;
        }
        std::unique_ptr<Mediation> next = resume(host, *current);
        next->engine().shared().inherited.put(current->relieve(next->engine()));
        if (current->engine().shared().has_stuck_thread) {
            std::ignore = current.release();  // that thread still uses it
        }
        current = std::move(next);
        is_whole &= current->run();
    }
    report(options, current->engine().shared());
    if (current->engine().shared().has_stuck_thread) {
        // Destructors would free what that thread still uses.
        static_cast<void>(std::fflush(nullptr));
        std::_Exit(1);
    }
    return is_whole ? 0 : 1;
}

}  // namespace

int run(const RunOptions& options) {
    auto compiled = std::make_shared<const runtime::CompiledConfig>(options.config);
    const config::Config config = compiled->config;  // a reload frees the compiled configuration
    log::set_level(config.log_level);
    std::ranges::for_each(config.warnings, log::warning);
    std::ranges::for_each(warnings_of_limits(config), log::warning);
    allow_many_files();
    std::unique_ptr<takeover::OldProcess> old =
        options.takeover ? takeover::OldProcess::find(options.config, *compiled) : nullptr;
    if (options.takeover && !old) {
        log::warning(
            "no Weir runs at this configuration's control socket, so there is nothing to take "
            "over");
    }
    const std::unique_ptr<control::Listener> listener = listen_for_control(config, old.get());
    const takeover::Succession::Command command = command_of(options, config);
    Privileges privileges(config, options.config);
    if (!options.stats.empty()) {
        // Found out now, not after a week's run.
        require_written(std::ofstream(options.stats, std::ios::app), options.stats);
    }

    block_signals();
    drivers::socket::ListeningSockets sockets;
    std::vector<drivers::socket::SharedSocket> reserved;
    std::optional<takeover::Items> state;
    if (old) {
        reserved = prepare_takeover(config, *old, sockets);
        state = old->must_end_first() ? std::optional(old->stop()) : std::nullopt;
    }
    CounterRegistry counters;
    const std::unique_ptr<runtime::Cores> cores =
        privileges.as_root([&] { return start_cores(config, options.eal); });
    if (!config.is_replay()) {
        start_live_log();
        purge_heap_in_background(*cores);
    }
    if (old && !state) {
        state = old->stop();
    }
    const Host host{.config_file = options.config,
                    .command = command,
                    .listener = *listener,
                    .privileges = privileges,
                    .sockets = sockets,
                    .counters = counters,
                    .cores = *cores};
    auto mediation = std::make_unique<Mediation>(host, std::move(compiled), std::move(state));
    privileges.drop();
    if (old) {
        mediation->engine().shared().inherited.put(old->relieve(mediation->engine()));
        listener->set_owner(true);
        reserved.clear();
        old.reset();
    }
    return mediate(options, host, std::move(mediation));
}

}  // namespace weir::app
