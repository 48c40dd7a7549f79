#include "process/restate/rate_stage.hpp"

#include "process/common/rate_writer.hpp"

namespace weir::process::restate {
namespace {

class RateStage final : public Stage {
public:
    RateStage(const StageContext& context, bool for_all)
        : next_(context.next), rates_(context), is_for_all_(for_all) {}

    void push(const record::Batch& batch) override {
        const auto is_restated = [this](const record::Envelope& envelope) {
            return is_for_all_ || envelope.source->has_wrong_rates;
        };
        record::split_by_envelope(batch, is_restated, part_,
                                  [this](const record::Batch& part, bool restates) {
                                      if (!restates) {
                                          next_.push(part);
                                      } else if (part.layout->is_options()) {
                                          rates_.pass_on_options(part);
                                      } else {
                                          rates_.pass_on(part, part.all(), {});
                                      }
                                  });
    }

private:
    record::Consumer& next_;
    RateWriter rates_;
    record::BatchBuffer part_;
    bool is_for_all_;
};

}  // namespace

std::unique_ptr<Stage> make_rate_stage(const StageContext& context, bool for_all) {
    return std::make_unique<RateStage>(context, for_all);
}

}  // namespace weir::process::restate
