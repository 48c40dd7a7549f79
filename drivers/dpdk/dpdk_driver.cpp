#include "drivers/dpdk/dpdk_driver.hpp"

#include <fmt/format.h>

#include <deque>
#include <limits>
#include <map>
#include <thread>

#include "core/text.hpp"
#include "drivers/dpdk/eal.hpp"
#include "drivers/dpdk/port_output.hpp"

namespace weir::drivers::dpdk {
namespace {

/// The workers that receive from a port.
std::vector<u32> readers_of(const config::Port& port) {
    const std::vector<unsigned> lcores = worker_lcores();
    std::vector<u32> readers;
    for (const u32 lcore : port.lcores.empty() ? lcores : port.lcores) {
        const auto found = std::ranges::find(lcores, lcore);
        if (found == lcores.end()) {
            throw ConfigError(
                fmt::format("port {}: lcore {} in its 'lcores' is not among DPDK's lcores, which "
                            "are {}. Check 'eal' and the options after '--'.",
                            quote(port.name), lcore, fmt::join(lcores, ", ")));
        }
        readers.push_back(static_cast<u32>(found - lcores.begin()));
    }
    return readers;
}

/// A port that keeps the MTU of the kernel's interface may have less than the configuration
/// assumed.
void fit_to_port(runtime::Output& owner, const config::Port& port) {
    config::Output fitted = owner.config;
    if (fitted.mtu <= port.mtu) {
        return;
    }
    if (fitted.has_own_mtu || port.mtu < config::Output::least_mtu) {
        throw Failure(fmt::format(
            "output {} has an MTU of {}, but the interface of port {} has only {}. Lower the "
            "output's 'mtu', or raise the interface's.",
            quote(fitted.name), fitted.mtu, quote(port.name), port.mtu));
    }
    fitted.mtu = port.mtu;
    owner.traits = fitted.traits();
}

/// So that Weir is ready only when it can receive. Cards take seconds to agree with their peers.
void await_links(std::deque<Port>& ports) {
    const Millis deadline = steady_millis() + (10 * second);
    while (std::ranges::count_if(ports, &Port::seek_link) < std::ssize(ports) &&
           steady_millis() < deadline) {
        std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
}

/// All that serves a port.
struct Station : Pinned {
    Station(Port& started, runtime::ProcessContext& shared)
        : port(started),
          host(port, shared.workers, shared.counters, shared.is_standby),
          transmitters(shared.workers) {}

    Port& port;
    PortHost host;
    std::vector<PortTransmitter*> transmitters;  // by worker
};

class DpdkDriver final : public runtime::Driver {
public:
    explicit DpdkDriver(runtime::ProcessContext& shared)
        : is_replay_(shared.is_replay), counters_(shared.counters) {
        for (const config::Port& port : shared.config.ports) {
            warn_of_distant_lcores(
                ports_.emplace_back(port, readers_of(port), shared.workers, counters_));
        }
        await_links(ports_);
        for (Port& port : ports_) {
            stations_.emplace_back(port, shared);
        }
    }

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        if (output.config.transport != config::Transport::dpdk) {
            return nullptr;
        }
        const std::size_t account =
            accounts_.try_emplace(output.config.name, accounts_.size()).first->second;
        if (account > std::numeric_limits<u16>::max()) {
            throw Failure(
                "outputs via DPDK ports have had over 65,536 different names since Weir started; "
                "this needs a restart");
        }
        Station& station = stations_[output.config.port];
        fit_to_port(output, station.port.settings());
        return std::make_unique<PortOutput>(output, static_cast<u16>(account), station.host,
                                            station.transmitters);
    }

    void start() override {
        std::ranges::for_each(stations_, [](Station& station) { station.host.start(); });
    }

    /// A port without inputs is read too, for its neighbours' sake.
    void connect(u32 worker, runtime::Wiring& wiring) override {
        for (Station& station : stations_) {
            auto receiver = std::make_unique<PortReceiver>(
                station.port, station.host, worker,
                counters_.group({"ports", station.port.settings().name}));
            if (is_replay_) {
                receiver->stop();  // or the replay could not end
            }
            auto transmitter = std::make_unique<PortTransmitter>(station.port, station.host,
                                                                 *receiver, worker, counters_);
            station.transmitters[worker] = transmitter.get();
            wiring.receivers.push_back(std::move(receiver));
            wiring.transmitters.push_back(std::move(transmitter));
        }
    }

    void sample() override {
        std::ranges::for_each(stations_, [](Station& station) { station.port.sample(); });
    }

    void close() override {
        // A card sends what is in its queues in its own time, and stopping it would discard that.
        constexpr unsigned settling_microseconds = 50'000;
        if (std::ranges::any_of(stations_, [](const Station& station) {
                return !station.port.settings().is_virtual();
            })) {
            rte_delay_us_block(settling_microseconds);
        }
        for (Station& station : stations_) {
            if (!station.port.settings().is_virtual()) {
                station.host.doubt_unsent();
            }
        }
        stations_.clear();
        ports_.clear();
    }

private:
    static void warn_of_distant_lcores(const Port& port) {
        const int card_node = rte_eth_dev_socket_id(port.id());
        if (port.settings().is_virtual() || card_node < 0) {
            return;
        }
        const std::vector<unsigned> lcores = worker_lcores();
        std::vector<unsigned> distant;
        for (const u32 reader : port.readers()) {
            if (rte_lcore_to_socket_id(lcores[reader]) != static_cast<unsigned>(card_node)) {
                distant.push_back(lcores[reader]);
            }
        }
        if (!distant.empty()) {
            log::warning(fmt::format(
                "port {0}: the card is on NUMA node {1}, and these of its lcores are not, which "
                "slows them: {2}. /sys/devices/system/node/node{1}/cpulist names better ones.",
                port.settings().name, card_node, fmt::join(distant, ", ")));
        }
    }

    bool is_replay_;
    CounterRegistry& counters_;
    std::deque<Port> ports_;
    std::deque<Station> stations_;
    /// Frames may wait in a queue for longer than their output is open, so its counters stay.
    std::map<std::string, std::size_t> accounts_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared) {
    return std::make_unique<DpdkDriver>(shared);
}

}  // namespace weir::drivers::dpdk
