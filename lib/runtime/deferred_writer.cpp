#include "runtime/deferred_writer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <span>
#include <utility>

#include "core/log.hpp"
#include "runtime/output/output.hpp"

namespace weir::runtime {
namespace {

class DeferredWriter final : public MessageWriter {
public:
    DeferredWriter(Output& output, DrainSet::MakeWriter make_writer)
        : output_(output), make_writer_(std::move(make_writer)) {}

    bool is_ready() override { return !output_.awaits_predecessors(); }

    void write(Bytes octets, std::span<const exporting::Tally> messages,
               exporting::DeliveryCounters& counters) override {
        if (open()) {
            writer_->write(octets, messages, counters);
        } else {
            std::ranges::for_each(messages, [&](const auto& tally) { counters.dropped(tally); });
        }
    }

    Millis tend(exporting::DeliveryCounters& counters, bool may_wait) override {
        return open() ? writer_->tend(counters, may_wait) : never;
    }

    void finish(exporting::DeliveryCounters& counters) override {
        if (writer_) {
            writer_->finish(counters);
        }
    }

    bool close() override { return writer_ ? writer_->close() : !output_.status.has_failed; }

private:
    /// There is no second attempt, as what was dropped meanwhile would include the templates.
    bool open() {
        if (!writer_ && !output_.status.has_failed) {
            try {
                writer_ = make_writer_();
            } catch (const std::exception& failure) {
                log::error(fmt::format("output {} drops its records until the next reload: {}",
                                       output_.config.name, failure.what()));
                output_.status.is_up = false;
                output_.status.has_failed = true;
            }
        }
        return writer_ != nullptr;
    }

    Output& output_;
    DrainSet::MakeWriter make_writer_;
    std::unique_ptr<MessageWriter> writer_;
};

}  // namespace

std::unique_ptr<MessageWriter> defer_writer(Output& output, DrainSet::MakeWriter make_writer) {
    return std::make_unique<DeferredWriter>(output, std::move(make_writer));
}

}  // namespace weir::runtime
