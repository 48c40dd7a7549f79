#include "drivers/kafka/kafka_driver.hpp"

#include <algorithm>
#include <deque>

#include "drivers/kafka/consumer.hpp"
#include "drivers/kafka/producer.hpp"
#include "runtime/output/reliable_writer.hpp"

namespace weir::drivers::kafka {
namespace {

class KafkaDriver final : public runtime::Driver {
public:
    explicit KafkaDriver(runtime::ProcessContext& shared) {
        const config::Config& config = shared.config;
        for (u32 index = 0; index < config.inputs.size(); ++index) {
            if (config.inputs[index].transport == config::Transport::kafka) {
                consumers_.emplace_back(shared, index);
            }
        }
    }

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        const auto make_writer = [&output](const runtime::Writer::Parts& parts) {
            return runtime::make_reliable_writer(output, parts,
                                                 make_producer(output, parts.encoder.keying()));
        };
        return output.config.transport == config::Transport::kafka
                   ? output.shared.queued.open(output, make_writer)
                   : nullptr;
    }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        for (Consumer& consumer : consumers_) {
            wiring.receivers.push_back(consumer.queue().receiver(worker));
        }
    }

    bool close(bool all_has_left) override {
        std::ranges::for_each(consumers_,
                              [&](Consumer& consumer) { consumer.close(all_has_left); });
        return true;
    }

private:
    std::deque<Consumer> consumers_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared) {
    return std::make_unique<KafkaDriver>(shared);
}

void check_settings(const config::Config& config) {
    for (const config::Input& input : config.inputs) {
        if (input.transport == config::Transport::kafka) {
            Consumer::check(input);
        }
    }
    for (const config::Output& output : config.outputs) {
        if (output.transport == config::Transport::kafka) {
            check_producer(output);
        }
    }
}

}  // namespace weir::drivers::kafka
