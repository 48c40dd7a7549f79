#include "process/modify/scale_stage.hpp"

#include <utility>
#include <vector>

#include "process/common/reshaper.hpp"

namespace weir::process::modify {
namespace {

class ScaleStage final : public Stage {
public:
    explicit ScaleStage(const StageContext& context) : context_(context) {}

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            reshaper_.pass_without_rates(batch);
            return;
        }
        Binding& binding =
            bindings_.get(batch.layout->handle(), [&] { return bind(*batch.layout); });
        if (!reshaper_.write(binding.reshaping, batch, batch.all())) {
            return;
        }
        reshaper_.unknown_sampler += binding.reshaping.rates().for_each_stretch(
            batch, batch.all(),
            [&](const record::Envelope& envelope, record::Rate rate, std::size_t begin,
                std::size_t end) {
                if (!rate.is_one()) {
                    scaled_ += end - begin;
                    scale(binding, *envelope.source, rate, begin, end);
                }
            });
        reshaper_.pass_on_at({});
    }

private:
    struct Binding {
        Reshaping reshaping;
        std::vector<std::size_t> counters;  // their places among the new fields
        SlotMap<std::vector<u32>> carries;  // by source
    };

    std::unique_ptr<Binding> bind(const ipfix::Layout& layout) const {
        Draft draft(layout);
        draft.remove(record::SamplingFields::concerns);
        std::vector<std::size_t> counters;
        for (Draft::Item& item : draft.items) {
            const ipfix::Element* element = context_.layouts.registry().find(item.spec.element);
            if (element != nullptr && element->counts_traffic() &&
                ipfix::is_readable(element->type, item.spec.length)) {
                item.spec.length = 8;
                counters.push_back(static_cast<std::size_t>(&item - draft.items.data()));
            }
        }
        return std::make_unique<Binding>(Binding{.reshaping = {std::move(draft), context_.layouts},
                                                 .counters = std::move(counters)});
    }

    void scale(Binding& binding, const record::Source& source, record::Rate rate, std::size_t begin,
               std::size_t end) {
        constexpr u32 half = 1U << 31;
        std::vector<u32>& carries = binding.carries.get(source.handle, [&] {
            return std::make_unique<std::vector<u32>>(binding.counters.size(), half);
        });
        const u64 most =
            static_cast<u64>(static_cast<u128>(~u64{0} - 1) * rate.size / rate.population);
        for (std::size_t i = 0; i < carries.size(); ++i) {
            const ipfix::Field& field = binding.reshaping.layout()->fields()[binding.counters[i]];
            for (std::size_t position = begin; position < end; ++position) {
                u8* const at = reshaper_.locate(position, field);
                // A running total is rounded by itself, as each stands for all before it.
                carries[i] = field.semantics == ipfix::Semantics::total_counter ? half : carries[i];
                if (const u64 count = load64(at); count <= most) [[likely]] {
                    store64(at, rate.scale(count, carries[i]));
                } else {
                    store64(at, ~u64{0});
                    ++reshaper_.saturated;
                }
            }
        }
    }

    StageContext context_;
    Counter& scaled_ =
        context_.counters.counter("scaled", "Flow records multiplied by a sampling rate");
    Reshaper reshaper_{context_};
    SlotMap<Binding> bindings_;
};

}  // namespace

std::unique_ptr<Stage> make_scale_stage(const StageContext& context) {
    return std::make_unique<ScaleStage>(context);
}

}  // namespace weir::process::modify
