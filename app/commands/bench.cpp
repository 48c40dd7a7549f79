#include <fmt/format.h>

#include <optional>

#include "app/commands/commands.hpp"
#include "app/commands/temporary_folder.hpp"
#include "app/daemon/control_thread.hpp"
#include "app/daemon/heap.hpp"
#include "app/daemon/reloader.hpp"
#include "app/meters/allocation_meter.hpp"
#include "app/meters/gap_meter.hpp"
#include "app/print/report.hpp"
#include "core/log.hpp"
#include "drivers/dpdk/dpdk_driver.hpp"
#include "drivers/dpdk/eal.hpp"
#include "drivers/dpdk/replay_wire.hpp"
#include "drivers/file/capture_file.hpp"
#include "drivers/routes/route_sources.hpp"
#include "runtime/output/writer.hpp"

namespace weir::app {
namespace {

using drivers::dpdk::ReplayWire;

/// Stands in for files and sockets, so that a benchmark fills no archive and floods no collector.
class DiscardDriver final : public runtime::Driver {
public:
    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        return output.shared.queued.open(output, std::make_unique<Writer, const Writer::Parts&>);
    }

private:
    struct Writer final : runtime::Writer {
        explicit Writer(const Parts& lent) : parts(lent) {}

        runtime::IoWait run(const Turn& turn) override {
            while (parts.queue.front() != nullptr) {
                const exporting::Tally tally = parts.queue.take().tally;
                if (tally.has_records()) {
                    parts.account.settle({.size = tally.octets,
                                          .records = tally.records,
                                          .options_records = tally.options_records},
                                         true);
                }
                parts.account.released.add(tally);
            }
            return {.is_done = turn.ending_since != never};
        }

        Parts parts;
    };
};

struct Reading {
    u64 nanoseconds = 0;
    u64 records = 0;
    u64 datagrams = 0;
    u64 octets = 0;
    std::optional<u64> allocated;
};

/// Times a stretch of the replay: after a warm-up of one pass and a quarter of the stretch, or with
/// `passes` from the start.
class Stopwatch {
public:
    Stopwatch(const BenchOptions& options, const CounterRegistry& counters,
              const AllocationMeter& meter)
        : options_(options), counters_(counters), meter_(meter) {}

    /// Returns whether the time is up.
    bool check(u64 passes) {
        began_ = began_ == 0 ? steady_nanoseconds() : began_;
        const bool is_warm = passes != 0 && static_cast<double>(steady_nanoseconds() - began_) >=
                                                options_.seconds * 1e9 / 4;
        if (!first_ && (options_.passes != 0 || is_warm)) {
            first_ = read();
        }
        if (first_ && !last_ &&
            (options_.passes != 0 ? passes >= options_.passes
                                  : seconds_to(steady_nanoseconds()) >= options_.seconds)) {
            last_ = read();
        }
        return last_.has_value();
    }

    /// Throws `Failure` if nothing was timed.
    std::string report(u32 lcores, const GapMeter::Longest& gap) const {
        if (!first_ || !last_) {
            throw Failure("the benchmark was stopped before its end");
        }
        const double seconds = seconds_to(last_->nanoseconds);
        const u64 records = last_->records - first_->records;
        const auto rate = [&](u64 Reading::* amount) {
            return static_cast<double>((*last_).*amount - (*first_).*amount) / seconds;
        };
        const std::optional<u64> allocated =
            last_->allocated ? std::optional(*last_->allocated - first_->allocated.value_or(0))
                             : std::nullopt;
        const std::vector<CounterTotal> totals = counters_.totals();
        const bool has_replicated = counters_.total({"pipelines"}, "datagrams_in") != 0;
        if (records == 0 && !has_replicated) {
            throw Failure(
                "no flow record reached an input. The capture's datagrams must go to the "
                "address and port of an input 'via' a port.\n" +
                summarize(totals));
        }
        if (options_.json) {
            return fmt::format(
                R"({{"records_per_second": {:.0f}, "datagrams_per_second": {:.0f}, )"
                R"("bits_per_second": {:.0f}, "records": {}, "seconds": {:.6f}, "lcores": {}, )"
                R"("allocated_bytes": {}, {}"counters": {}}})"
                "\n",
                rate(&Reading::records), rate(&Reading::datagrams), 8 * rate(&Reading::octets),
                records, seconds, lcores, allocated ? fmt::to_string(*allocated) : "null",
                options_.gaps ? fmt::format(R"("longest_gap_nanoseconds": {}, )"
                                            R"("longest_faultless_gap_nanoseconds": {}, )",
                                            gap.of_all, gap.without_faults)
                              : "",
                counters_as_json(totals));
        }
        return summarize(totals) +
               fmt::format(
                   "{:.1f} million records a second on {} lcore{} ({:.2f} million datagrams, "
                   "{:.1f} Gbit/s of flow export), over {:.2f} s{}\n",
                   rate(&Reading::records) / 1e6, lcores, lcores == 1 ? "" : "s",
                   rate(&Reading::datagrams) / 1e6, 8 * rate(&Reading::octets) / 1e9, seconds,
                   allocated ? fmt::format(", with {} octets allocated", grouped(*allocated))
                             : "") +
               (options_.gaps
                    ? fmt::format(
                          "An RX queue waited for up to {} µs, and {} µs without a page fault\n",
                          gap.of_all / 1000, gap.without_faults / 1000)
                    : "");
    }

private:
    double seconds_to(u64 nanoseconds) const {
        return static_cast<double>(nanoseconds - first_.value_or(Reading{}).nanoseconds) / 1e9;
    }

    Reading read() const {
        return {.nanoseconds = steady_nanoseconds(),
                .records = counters_.total({"inputs"}, "records"),
                .datagrams = counters_.total({"inputs"}, "datagrams"),
                .octets = counters_.total({"inputs"}, "octets"),
                .allocated = meter_.total()};
    }

    const BenchOptions& options_;
    const CounterRegistry& counters_;
    const AllocationMeter& meter_;
    u64 began_ = 0;
    std::optional<Reading> first_;
    std::optional<Reading> last_;
};

}  // namespace

int bench(const BenchOptions& options) {
    auto compiled = std::make_shared<runtime::CompiledConfig>(options.config);
    ReplayWire::substitute_devices(compiled->config);
    // The real one holds the open intervals of real traffic.
    std::optional<TemporaryFolder> state;
    if (compiled->config.state_dir) {
        compiled->config.state_dir = state.emplace("bench").path();
    }
    const config::Config config = compiled->config;  // a reload frees the compiled configuration
    std::ranges::for_each(config.warnings, log::warning);
    if (std::ranges::count(config.inputs, config::Transport::dpdk, &config::Link::transport) == 0) {
        throw ConfigError(
            {.file = options.config},
            "a benchmark needs an input that receives on a DPDK port, named by 'via'");
    }

    const drivers::dpdk::FrameStore frames(options.capture);
    std::optional<drivers::file::CaptureWriter> capture;
    if (std::error_code ignored;
        std::filesystem::equivalent(options.write, options.capture, ignored)) {
        throw ConfigError("--write would overwrite the capture");
    }
    if (!options.write.empty()) {
        capture.emplace(options.write);
    }

    block_signals();
    CounterRegistry counters;
    drivers::dpdk::Eal eal(config, options.eal);
    purge_heap_in_background(eal);
    runtime::Engine engine(std::move(compiled), counters, eal);
    engine.add(drivers::dpdk::make_driver(engine.shared()));
    engine.add(std::make_unique<DiscardDriver>());
    drivers::socket::ListeningSockets sockets;
    drivers::RouteSources routes(engine.shared().ribs, sockets);
    routes.prepare(config.routes)();

    AllocationMeter meter(eal.count());
    GapMeter gaps(eal.count());
    ReplayWire::Options wiring{.passes = options.passes, .on_poll = [&](u32 worker) {
                                   meter.update(worker);
                                   if (options.gaps && !engine.shared().is_stopping) {
                                       gaps.update(worker);
                                   }
                               }};
    if (capture) {
        wiring.on_transmit = [&](Bytes frame) { capture->write(frame, wall_millis()); };
    }
    ReplayWire wire(config, eal.count(), frames, wiring);
    Stopwatch stopwatch(options, counters, meter);
    std::optional<Reloader::Outcome> reload;
    {
        const ControlThread control(engine, 2, [&] {
            // Until then the meter would show nothing, and later take the start-up for traffic.
            if (!wire.is_polled()) {
                return;
            }
            const bool time_is_up = stopwatch.check(wire.passes());
            if (time_is_up && !options.reload.empty() && !reload) {
                reload = Reloader(engine, counters.group({"reloads"}), options.reload,
                                  ReplayWire::substitute_devices)
                             .reload("--reload");
            }
            wire.set_flowing(!time_is_up);
            if (time_is_up) {
                engine.stop();
            }
        });
        engine.run();
    }
    engine.close();
    if (capture) {
        capture->finish();
    }
    print(stopwatch.report(eal.count(), gaps.longest()));
    return !reload || reload->applied ? 0 : 1;
}

}  // namespace weir::app
