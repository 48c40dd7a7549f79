#include "test/fuzz/support/mediation.hpp"

#include <list>

#include "collect/state_format.hpp"
#include "format/json/json_writer.hpp"
#include "runtime/engine.hpp"
#include "test/fuzz/support/strict_json.hpp"

namespace weir::fuzz {
namespace {

using exporting::MessageBuffer;
using exporting::Tally;

class CheckingSink final : public exporting::Sink {
public:
    CheckingSink(runtime::Output& output, const Mediation& mediation, const bool& is_refusing)
        : traits_(unqueued(output.config.traits())),
          reader_({.is_reliable = traits_.reliable}),
          counters_{output.add_counters()},
          is_refusing_(is_refusing) {
        if (const auto found = mediation.on_flow.find(output.config.name);
            found != mediation.on_flow.end()) {
            reader_.on_flow = found->second;
        }
    }

    Traits traits() const override { return traits_; }

    MessageBuffer acquire(u16 size) override {
        require(size <= traits_.largest_message, "a message fits its transport");
        auto buffer = std::make_unique_for_overwrite<u8[]>(size);
        u8* const data = buffer.get();
        buffers_[data] = std::move(buffer);
        return {.data = data};
    }

    bool send(const MessageBuffer& buffer, const Tally& tally,
              const Contexts& /*contexts*/) override {
        if (is_refusing_ && !traits_.reliable) {
            return false;
        }
        reader_.read({buffer.data, tally.octets}, tally.sender.hash());
        counters_.sent(tally);
        require_equal(reader_.flows, counters_.records.value(), "flows sent are counted");
        require_equal(reader_.options, counters_.options_records.value(), "options are counted");
        recall(buffer);
        return true;
    }

    void drop(const MessageBuffer& buffer, const Tally& tally) override {
        counters_.dropped(tally);
        reader_.excuse(tally.records + tally.options_records);
        recall(buffer);
    }

    void recall(const MessageBuffer& buffer) override {
        require(buffers_.erase(buffer.data) == 1, "a buffer comes back once");
    }

private:
    static Traits unqueued(Traits traits) {
        traits.is_queued = false;
        return traits;
    }

    Traits traits_;
    StrictReader reader_;
    exporting::DeliveryCounters counters_;
    const bool& is_refusing_;
    std::map<u8*, std::unique_ptr<u8[]>> buffers_;
};

class JsonTap final : public record::Consumer {
public:
    explicit JsonTap(const ipfix::Registry& registry) : writer_(registry) {}

    void push(const record::Batch& batch) override {
        constexpr u16 most = 8;
        u16 at = 0;
        for (const auto& [envelope, end] : batch.runs) {
            for (const u16 first = at; at < end; ++at) {
                const Bytes record = batch.record(at);
                require_equal(batch.layout->measure(record), record.size(), "a record is whole");
                if (at - first < most) {
                    std::string line;
                    writer_.write_line(line, envelope, *batch.layout, record.data());
                    require(is_json_line(line), "JSON is valid: " + line);
                }
            }
        }
    }

private:
    format::JsonWriter writer_;
};

/// The events of one moment make a burst, after which their memory goes, as frames do.
class ScriptReceiver final : public runtime::Receiver {
public:
    ScriptReceiver(std::span<const Event> events, std::unique_ptr<JsonTap> tap, std::string input,
                   bool& is_refusing)
        : events_(events),
          tap_(std::move(tap)),
          input_(std::move(input)),
          is_refusing_(is_refusing) {}

    runtime::Load poll(runtime::Worker& worker) override {
        if (tap_) {
            worker.attach_tap(input_, std::move(tap_));
        }
        if (events_.empty()) {
            return runtime::Load::light;
        }
        if (const Millis time = events_.front().time; time > worker.now().steady) {
            worker.settle(time);
            worker.advance_to(time);
            return runtime::Load::full;
        }
        collect::Collector& collector = worker.collector(0);
        std::list<Octets> burst;
        for (; !events_.empty() && events_.front().time <= worker.now().steady;
             events_ = events_.subspan(1)) {
            const Event& next = events_.front();
            is_refusing_ = next.is_refused;
            if (next.is_reliable && next.payload.empty()) {
                collector.end_connection(1);
            } else {
                collector.receive({.payload = burst.emplace_back(next.payload),
                                   .source = next.source,
                                   .connection = next.is_reliable ? 1U : 0U,
                                   .local_port = next.local_port,
                                   .is_reliable = next.is_reliable,
                                   .arrival = (next.time * 1'000'000) + worker.next_arrival()});
            }
        }
        collector.flush();
        return runtime::Load::full;
    }

    bool can_wait() const override { return true; }
    bool can_wait_long() const override { return true; }
    void stop() override {}
    bool has_ended() const override { return events_.empty(); }

private:
    std::span<const Event> events_;
    std::unique_ptr<JsonTap> tap_;
    std::string input_;
    bool& is_refusing_;
};

class MemoryDriver final : public runtime::Driver {
public:
    MemoryDriver(const Mediation& mediation, const runtime::CompiledConfig& compiled,
                 std::span<const Event> events)
        : mediation_(mediation), compiled_(compiled), events_(events) {}

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        return std::make_unique<MemoryChannel>(*this, output);
    }

    void connect(u32 /*worker*/, runtime::Wiring& wiring) override {
        wiring.receivers.push_back(std::make_unique<ScriptReceiver>(
            events_,
            mediation_.writes_json ? std::make_unique<JsonTap>(*compiled_.elements) : nullptr,
            compiled_.config.inputs.front().name, is_refusing_));
    }

private:
    class MemoryChannel final : public runtime::OutputChannel {
    public:
        MemoryChannel(const MemoryDriver& driver, runtime::Output& output)
            : driver_(driver), output_(output) {}

        std::unique_ptr<exporting::Sink> connect(u32 /*worker*/) override {
            return std::make_unique<CheckingSink>(output_, driver_.mediation_,
                                                  driver_.is_refusing_);
        }

    private:
        const MemoryDriver& driver_;
        runtime::Output& output_;
    };

    const Mediation& mediation_;
    const runtime::CompiledConfig& compiled_;
    std::span<const Event> events_;
    bool is_refusing_ = false;
};

u64 sum_of(const Mediation& run, const CounterPath& path,
           std::initializer_list<std::string_view> names) {
    u64 sum = 0;
    for (const std::string_view name : names) {
        sum += run.count(path, name);
    }
    return sum;
}

/// Returns how many records left it.
u64 reconcile_pipeline(const Mediation& run, const config::Pipeline& pipeline, u64 records) {
    for (std::size_t step = 0; step < pipeline.steps.size(); ++step) {
        const CounterPath path{"pipelines", pipeline.name, "steps", pipeline.label_of(step)};
        const std::string& kind = pipeline.steps[step].name;
        if (kind == "aggregate") {
            require_equal(records, sum_of(run, path, {"aggregated", "missing_key"}),
                          "records are aggregated or counted");
            records = run.count(path, "aggregates");
        } else {
            records -= kind == "biflow" ? run.count(path, "paired")
                                        : sum_of(run, path,
                                                 {"rejected", "skipped", "duplicates", "withheld",
                                                  "oversize", "emptied"});
        }
    }
    require_equal(records, run.count({"pipelines", pipeline.name}, "records_out"),
                  "records leave " + pipeline.name + " or are counted");
    return records;
}

void reconcile(const Mediation& run, const config::Config& config) {
    const CounterPath inputs{"inputs"};
    require(run.count(inputs, "datagrams") <=
                sum_of(run, inputs,
                       {"messages", "not_allowed", "unknown_protocol", "malformed_length",
                        "malformed_record", "over_exporter_limit"}),
            "datagrams are decoded or counted");
    require(run.count(inputs, "sets_held") <=
                sum_of(run, inputs, {"sets_released", "sets_without_template", "malformed_record"}),
            "held sets are released or counted");

    std::vector<u64> leaving;
    u64 sent = 0;
    for (const config::Pipeline& pipeline : config.pipelines) {
        u64 records = 0;
        for (const std::size_t input : pipeline.from_inputs) {
            records += run.count({"inputs", config.inputs[input].name}, "records");
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            records += leaving[feeder];
        }
        leaving.push_back(reconcile_pipeline(run, pipeline, records));
        sent += leaving.back() * (pipeline.to.size() + pipeline.to_groups.size());
    }
    require_equal(sent, run.count({"outputs"}, "records_in"), "records reach their outputs");
    for (const config::Output& output : config.outputs) {
        const CounterPath path{"outputs", output.name};
        require_equal(
            sum_of(run, path, {"records_in", "options_records_in", "options_records_made"}),
            sum_of(run, path,
                   {"records", "options_records", "dropped_records", "dropped_options_records",
                    "oversize_records", "options_records_withheld"}),
            "records leave " + output.name + " or are counted");
    }
}

}  // namespace

CompiledConfigPtr compile(std::string_view configuration) {
    return std::make_shared<runtime::CompiledConfig>(
        write_scratch("weir.conf", as_bytes(configuration)));
}

CompiledConfigPtr relay() {
    static const CompiledConfigPtr compiled = compile(R"(
        inputs = ( { name = "in"; url = "file:none"; template_lifetime = "2h"; hold = "35m"; } );
        outputs = ( { name = "udp"; url = "udp://127.0.0.1"; mtu = 600; },
                    { name = "tcp"; url = "tcp://127.0.0.1"; } );
        pipelines = ( { name = "all"; from = "in"; to = ["udp", "tcp"]; } );)");
    return compiled;
}

void Mediation::run(const CompiledConfigPtr& compiled, std::span<const Event> events) {
    CounterRegistry counters;
    runtime::Cores cores;
    runtime::Engine engine(compiled, counters, cores);
    collect::Shared& collecting = engine.shared().collecting;
    collecting.saved.emplace(collecting.domains);
    for (const collect::SavedSessions::Entry& entry : saved) {
        collecting.saved->restore(entry);
    }
    engine.add(std::make_unique<MemoryDriver>(*this, *compiled, events));
    engine.run();
    engine.close();

    totals = counters.totals();
    std::erase_if(totals, [](const CounterTotal& total) { return total.value == 0; });
    reconcile(*this, compiled->config);
    saved =
        collect::decode_state(collect::encode_state(collecting.saved->snapshot(), script_start));
}

u64 Mediation::count(const CounterPath& prefix, std::string_view name) const {
    u64 sum = 0;
    for (const CounterTotal& total : totals) {
        if (total.info.name == name && total.path.size() >= prefix.size() &&
            std::equal(prefix.begin(), prefix.end(), total.path.begin())) {
            sum += total.value;
        }
    }
    return sum;
}

}  // namespace weir::fuzz
