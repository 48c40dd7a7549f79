#include "drivers/dpdk/eal.hpp"

#include <fmt/format.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <rte_log.h>

#include <algorithm>
#include <cstdio>
#include <mutex>

#include "core/descriptor.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/eal_options.hpp"
#include "drivers/dpdk/host.hpp"
#include "drivers/dpdk/sizes.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::dpdk {
namespace {

/// The EAL prints its usage to stdout, which is for results.
int init_quietly(std::vector<char*>& argv) {
    const Descriptor results(dup(STDOUT_FILENO));
    dup2(STDERR_FILENO, STDOUT_FILENO);
    rte_openlog_stream(stderr);
    rte_set_application_usage_hook([](const char*) {});
    const int result = rte_eal_init(static_cast<int>(argv.size()), argv.data());
    static_cast<void>(std::fflush(stdout));
    dup2(results.get(), STDOUT_FILENO);
    return result;
}

[[noreturn]] void explain_failure(int error, const std::string& options, u64 memory) {
    const std::string failure =
        fmt::format("DPDK did not start with the options {}: {}.", options, rte_strerror(error));
    switch (error) {
    case EINVAL:
        throw ConfigError(
            fmt::format("{}\n  Check 'eal' and the options after '--'. This process "
                        "may use {} processors, from number {} on.",
                        failure, CPU_COUNT(&runtime::process_cpus()), runtime::first_cpu()));
    case EACCES:
    case EPERM:
    case ENOMEM:
        throw Failure(fmt::format(
            "{}\n  It needs {} MiB. For hugepages, see 'dpdk-hugepages.py --show', and run as root "
            "or raise 'ulimit -l'.\n  Virtual ports can do without them: add '-- --no-huge'.",
            failure, memory >> 20));
    default:
        throw Failure(failure +
                      "\n  Check each port's 'device' and its arguments; "
                      "'-- --log-level=debug' tells more.");
    }
}

}  // namespace

std::vector<unsigned> worker_lcores() {
    std::vector<unsigned> lcores{rte_get_main_lcore()};
    unsigned lcore = 0;
    RTE_LCORE_FOREACH_WORKER(lcore) {
        lcores.push_back(lcore);
    }
    return lcores;
}

Eal::Eal(const config::Config& config, std::span<const std::string> command_line) {
    const Host host;
    Circumstances circumstances{.first_cpu = runtime::first_cpu(),
                                .free_hugepage_memory = host.free_hugepage_memory()};
    for (const config::Port& port : config.ports) {
        if (const std::optional<std::string> fault = host.find_fault(port)) {
            throw Failure(fmt::format("port {}: {}", quote(port.name), *fault));
        }
        circumstances.memory_per_lcore += memory_per_lcore(port, host.expected_mtu(port));
    }
    EalOptions options(config.eal, command_line);
    complete(options, config.ports, circumstances);

    arguments_ = options.arguments();
    const std::string shown = printable(fmt::to_string(fmt::join(arguments_, " ")));
    arguments_.insert(arguments_.begin(), "weir");
    std::vector<char*> argv;
    argv.reserve(arguments_.size());
    for (std::string& argument : arguments_) {
        argv.push_back(argument.data());
    }
    if (init_quietly(argv) < 0) {
        explain_failure(rte_errno, shown, memory_needed(options, circumstances));
    }

    lcores_ = worker_lcores();

    std::mutex mutex;
    cpu_set_t taken;
    CPU_ZERO(&taken);
    run([&](u32 /*worker*/) {
        cpu_set_t own;
        rte_thread_get_affinity(&own);
        const std::scoped_lock lock(mutex);
        CPU_OR(&taken, &taken, &own);
    });
    runtime::reserve_cpus(taken);
}

Eal::~Eal() {
    rte_eal_cleanup();
}

void Eal::run(const std::function<void(u32)>& work) {
    struct Launch {
        const std::function<void(u32)>& work;
        const std::vector<unsigned>& lcores;
    } launch{.work = work, .lcores = lcores_};

    rte_eal_mp_remote_launch(
        [](void* argument) {
            const auto& [job, lcores] = *static_cast<const Launch*>(argument);
            job(static_cast<u32>(std::ranges::find(lcores, rte_lcore_id()) - lcores.begin()));
            return 0;
        },
        &launch, CALL_MAIN);
    rte_eal_mp_wait_lcore();
}

}  // namespace weir::drivers::dpdk
