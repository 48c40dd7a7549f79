#include "process/at_least/at_least.hpp"

#include "core/slot_map.hpp"
#include "record/batch_writer.hpp"
#include "record/column.hpp"

namespace weir::process {
namespace {

struct Threshold {
    record::FieldName field;
    u64 least;
};

/// One on each worker, so it needs no lock.
class AtLeastStage final : public Stage {
public:
    AtLeastStage(const Threshold& threshold, const StageContext& context)
        : threshold_(threshold),
          next_(context.next),
          too_small_(context.counters.counter("too_small", "Flow records below the threshold")) {}

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            next_.push(batch);  // the flows that pass may need them
            return;
        }
        const Column& column = columns_.get(batch.layout->handle(), [&] {
            return std::make_unique<Column>(
                record::NumberColumn::bind(threshold_.field, *batch.layout));
        });
        std::size_t count = 0;
        if (column) {
            column->read(batch, batch.all(), values_.data());
            for (u16 i = 0; i < batch.count; ++i) {
                chosen_[count] = i;
                count += values_[i] >= threshold_.least ? 1 : 0;
            }
        }
        too_small_ += batch.count - count;
        record::push_chosen(batch, {chosen_.data(), count}, narrowed_, next_);
    }

private:
    using Column = std::optional<record::NumberColumn>;  // nothing if the layout lacks the field

    const Threshold& threshold_;
    record::Consumer& next_;
    Counter& too_small_;
    SlotMap<Column> columns_;  // bound once for each layout
    record::PerRecord<u64> values_{};
    record::PerRecord<u16> chosen_{};
    record::BatchBuffer narrowed_;
};

/// One for all workers. It outlives its stages.
class AtLeastStep final : public Step {
public:
    explicit AtLeastStep(Threshold threshold) : threshold_(std::move(threshold)) {}

    std::string describe() const override {
        return "at least " + std::to_string(threshold_.least) + " " + threshold_.field.text;
    }

    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        return std::make_unique<AtLeastStage>(threshold_, context);
    }

private:
    Threshold threshold_;
};

}  // namespace

std::unique_ptr<Step> make_at_least(const Setting& setting, const ipfix::Registry& registry) {
    setting.allow_only({"field", "value"});
    const Setting& name = setting.require("field");
    const record::FieldName field =
        name.parse([&](std::string_view text) { return record::FieldName::parse(text, registry); });
    if (!ipfix::is_unsigned(field.type)) {
        name.fail("'field' must be an unsigned integer");
    }
    return std::make_unique<AtLeastStep>(
        Threshold{.field = field, .least = setting.require("value").integer(0, ~u64{0})});
}

}  // namespace weir::process
