#include "drivers/dpdk/dpdk_driver.hpp"

#include <deque>
#include <limits>
#include <map>

#include "drivers/dpdk/port_receiver.hpp"
#include "drivers/dpdk/port_transmitter.hpp"
#include "runtime/output.hpp"

namespace weir::drivers::dpdk {
namespace {

bool goes_via(const config::Link& link, std::size_t port) {
    return link.transport == config::Transport::dpdk && link.port == port;
}

/// An input on 0.0.0.0 or :: listens on each of the port's addresses of that version.
std::vector<PortReceiver::Listener> listeners_on(const config::Config& config, std::size_t port) {
    std::vector<PortReceiver::Listener> listeners;
    for (std::size_t index = 0; index < config.inputs.size(); ++index) {
        const config::Input& input = config.inputs[index];
        for (const net::Prefix& own : config.ports[port].addresses) {
            if (goes_via(input, port) && input.endpoint.address.covers(own.address)) {
                listeners.push_back(
                    {.endpoint = {.address = own.address, .port = input.endpoint.port},
                     .input = index});
            }
        }
    }
    return listeners;
}

class DpdkDriver final : public runtime::Driver {
public:
    DpdkDriver(const config::Config& config, u32 workers, CounterRegistry& counters)
        : config_(config), workers_(workers), counters_(counters), transmitters_(workers) {
        for (const config::Port& port : config.ports) {
            ports_.emplace_back(port, workers, counters.group({"ports", port.name}));
        }
    }

    std::unique_ptr<runtime::Outlet> open(runtime::Output& output) override {
        if (output.config.transport != config::Transport::dpdk) {
            return nullptr;
        }
        const std::size_t account =
            accounts_.try_emplace(output.config.name, accounts_.size()).first->second;
        if (account > std::numeric_limits<u16>::max()) {
            throw Failure("outputs via ports have had too many names; this needs a restart");
        }
        return std::make_unique<PortOutlet>(*this, output.config, static_cast<u16>(account));
    }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        for (std::size_t index = 0; index < ports_.size(); ++index) {
            Port& port = ports_[index];
            CounterGroup& counters = counters_.group({"ports", port.settings().name});
            // A port without inputs is polled too, or its queues would fill and count as loss. A
            // replay must be able to end, though.
            if (!config_.is_replay()) {
                wiring.receivers.push_back(std::make_unique<PortReceiver>(
                    port, listeners_on(config_, index), worker, workers_, counters));
            }
            auto transmitter = std::make_unique<PortTransmitter>(port, worker, counters);
            transmitters_[worker].push_back(transmitter.get());
            wiring.transmitters.push_back(std::move(transmitter));
        }
    }

    void sample() override { std::ranges::for_each(ports_, &Port::sample); }

    bool close(bool /*all_has_left*/) override {
        // A card sends what is in its queues in its own time, and stopping it would discard that.
        constexpr unsigned settling_microseconds = 50'000;
        if (!std::ranges::all_of(config_.ports, &config::Port::is_virtual)) {
            rte_delay_us_block(settling_microseconds);
        }
        ports_.clear();
        return true;
    }

private:
    class PortOutlet final : public runtime::Outlet {
    public:
        PortOutlet(DpdkDriver& driver, const config::Output& output, u16 account)
            : driver_(driver), output_(output), account_(account) {}

        std::unique_ptr<exporting::Sink> connect(u32 worker) override {
            return driver_.transmitters_[worker][output_.port]->make_sink(output_, account_,
                                                                          driver_.counters_);
        }

    private:
        DpdkDriver& driver_;
        const config::Output& output_;
        u16 account_;
    };

    const config::Config& config_;
    u32 workers_;
    CounterRegistry& counters_;
    std::deque<Port> ports_;
    std::vector<std::vector<PortTransmitter*>> transmitters_;  // by worker and port
    /// Frames may wait in a queue for longer than their output is open, so its counters stay.
    std::map<std::string, std::size_t> accounts_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(const config::Config& config, u32 workers,
                                             CounterRegistry& counters) {
    return std::make_unique<DpdkDriver>(config, workers, counters);
}

}  // namespace weir::drivers::dpdk
