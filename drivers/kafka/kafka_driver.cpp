#include "drivers/kafka/kafka_driver.hpp"

#include "drivers/kafka/consumer.hpp"
#include "drivers/kafka/producer.hpp"
#include "runtime/output/reliable_writer.hpp"

namespace weir::drivers::kafka {
namespace {

class KafkaDriver final : public runtime::Driver {
public:
    explicit KafkaDriver(runtime::ProcessContext& shared) : shared_(shared) {}

    std::unique_ptr<runtime::InputChannel> listen(runtime::Input& input) override {
        return input.config.transport == config::Transport::kafka
                   ? std::make_unique<Consumer>(shared_, input)
                   : nullptr;
    }

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        const auto make_writer = [&output](const runtime::Writer::Parts& parts) {
            return runtime::make_reliable_writer(output, parts,
                                                 make_producer(output, parts.encoder));
        };
        return output.config.transport == config::Transport::kafka
                   ? output.shared.queued.open(output, make_writer)
                   : nullptr;
    }

private:
    runtime::ProcessContext& shared_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared) {
    return std::make_unique<KafkaDriver>(shared);
}

void check_settings(const config::Config& config) {
    for (const config::Input& input : config.inputs) {
        if (input.transport == config::Transport::kafka) {
            Consumer::check(input);
            Client::warn_of_library(input);
        }
    }
    for (const config::Output& output : config.outputs) {
        if (output.transport == config::Transport::kafka) {
            check_producer(output);
            Client::warn_of_library(output);
        }
    }
}

}  // namespace weir::drivers::kafka
