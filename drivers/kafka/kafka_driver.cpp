#include "drivers/kafka/kafka_driver.hpp"

#include <algorithm>
#include <deque>

#include "drivers/kafka/consumer.hpp"
#include "drivers/kafka/producer.hpp"
#include "runtime/courier.hpp"
#include "runtime/drain_set.hpp"

namespace weir::drivers::kafka {
namespace {

class KafkaDriver final : public runtime::Driver {
public:
    explicit KafkaDriver(runtime::Shared& shared) : drains_(shared) {
        const config::Config& config = shared.blueprint.config;
        for (std::size_t index = 0; index < config.outputs.size(); ++index) {
            if (config.outputs[index].transport == config::Transport::kafka) {
                drains_.add(index,
                            runtime::make_courier(shared, index, make_producer(shared, index)));
            }
        }
        for (u32 index = 0; index < config.inputs.size(); ++index) {
            if (config.inputs[index].transport == config::Transport::kafka) {
                consumers_.emplace_back(shared, index);
            }
        }
    }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        for (Consumer& consumer : consumers_) {
            wiring.receivers.push_back(consumer.feed().receiver(worker));
        }
        drains_.connect(worker, wiring);
    }

    void begin_closing() override { drains_.begin_closing(); }
    bool close() override { return drains_.close(); }

    void after_closing(bool all_has_left) override {
        std::ranges::for_each(consumers_,
                              [&](Consumer& consumer) { consumer.close(all_has_left); });
    }

private:
    runtime::DrainSet drains_;
    std::deque<Consumer> consumers_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::Shared& shared) {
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
