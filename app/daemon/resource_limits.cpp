#include "app/daemon/resource_limits.hpp"

#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include "drivers/socket/spoofing.hpp"

namespace weir::app {
namespace {

rlimit limit_of(int resource) {
    rlimit limit{.rlim_cur = RLIM_INFINITY, .rlim_max = RLIM_INFINITY};
    getrlimit(resource, &limit);
    return limit;
}

}  // namespace

void allow_many_files() {
    rlimit limit = limit_of(RLIMIT_NOFILE);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

/// The needs are the least that the configuration could do with: exporters' connections add to
/// them.
std::vector<std::string> warnings_of_limits(const config::Config& config) {
    constexpr u64 own_descriptors = 16;
    constexpr u64 own_threads = 8;
    constexpr u64 least_for_a_card = 64 << 20;
    u64 descriptors = own_descriptors + config.inputs.size();
    u64 threads = own_threads + config.inputs.size();
    for (const config::Output& output : config.outputs) {
        descriptors +=
            (output.transport == config::Transport::dpdk ? 0 : 1) + (output.has_spool() ? 1 : 0);
        threads += output.scheme == config::Scheme::kafka ? 3 : 0;
    }
    std::vector<std::string> warnings;
    if (const u64 most = limit_of(RLIMIT_NOFILE).rlim_max; most < descriptors) {
        warnings.push_back(fmt::format(
            "this configuration needs at least {} file descriptors, and the limit is {}; raise it "
            "with 'ulimit -n', or with LimitNOFILE= in the service",
            descriptors, most));
    }
    if (const config::Output* output = drivers::socket::output_that_cannot_spoof(config)) {
        warnings.push_back(
            fmt::format("output {} spoofs, which needs CAP_NET_RAW for any address but this host's "
                        "own; run Weir as root, or add it to AmbientCapabilities= and "
                        "CapabilityBoundingSet= in the service",
                        output->name));
    }
    if (geteuid() == 0) {
        return warnings;  // the others do not hold for root
    }
    if (const u64 most = limit_of(RLIMIT_NPROC).rlim_cur; most < threads) {
        warnings.push_back(fmt::format(
            "this configuration needs at least {} threads, and the limit is {}; raise it with "
            "'ulimit -u', or with LimitNPROC= and TasksMax= in the service",
            threads, most));
    }
    if (const u64 most = limit_of(RLIMIT_MEMLOCK).rlim_cur;
        most < least_for_a_card && !std::ranges::all_of(config.ports, &config::Port::is_virtual)) {
        warnings.push_back(fmt::format(
            "a card needs all of DPDK's memory locked, and the limit is {} KiB; raise it with "
            "'ulimit -l unlimited', or with LimitMEMLOCK=infinity in the service",
            most >> 10));
    }
    return warnings;
}

}  // namespace weir::app
