#include "process/modify/scale_stage.hpp"

#include <utility>
#include <vector>

#include "process/common/carries.hpp"
#include "process/common/reshaper.hpp"
#include "record/column.hpp"
#include "record/section_view.hpp"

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
        for (const record::FieldName* name : binding.from_section) {
            count_section(batch, *name, *binding.reshaping.layout()->find(name->elements.front()));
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
        std::vector<const record::FieldName*> from_section;
        Carries carries;
    };

    std::unique_ptr<Binding> bind(const ipfix::Layout& layout) {
        Draft draft(layout);
        draft.remove(record::SamplingFields::concerns);
        // What a packet section counts can be scaled only in fields of its own.
        decltype(Binding::from_section) from_section;
        for (const record::FieldName& name : traffic_) {
            if (sections_.supplies(layout, name.elements.front())) {
                from_section.push_back(&name);
                draft.put({.spec = {.element = name.elements.front(), .length = 8}});
            }
        }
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
                                                 .counters = counters,
                                                 .from_section = std::move(from_section),
                                                 .carries = Carries(counters.size())});
    }

    void count_section(const record::Batch& batch, const record::FieldName& name,
                       const ipfix::Field& target) {
        sections_.for_each_view(batch, [&](const record::Batch& view, record::Selection indexes) {
            if (const auto column = record::NumberColumn::bind(name, *view.layout)) {
                record::PerRecord<u64> counts;
                column->read(view, view.all(), counts.data());
                for (u16 i = 0; i < view.count; ++i) {
                    store64(reshaper_.locate(indexes[i], target), counts[i]);
                }
            }
        });
    }

    void scale(Binding& binding, const record::Source& source, record::Rate rate, std::size_t begin,
               std::size_t end) {
        const std::span<u32> carries = binding.carries.of(source, rate);
        const u64 most =
            static_cast<u64>(static_cast<u128>(~u64{0} - 1) * rate.size / rate.population);
        for (std::size_t i = 0; i < carries.size(); ++i) {
            const ipfix::Field& field = binding.reshaping.layout()->fields()[binding.counters[i]];
            for (std::size_t position = begin; position < end; ++position) {
                u8* const at = reshaper_.locate(position, field);
                // A running total is rounded by itself, as each stands for all before it.
                carries[i] =
                    field.semantics == ipfix::Semantics::total_counter ? Carries::half : carries[i];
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
    Counter& scaled_ = context_.counters.counter(
        "scaled", "Flow records whose counters were multiplied by their sampling rate");
    Reshaper reshaper_{context_};
    record::SectionView sections_{context_.layouts};
    std::array<record::FieldName, 2> traffic_{
        record::FieldName::parse("bytes", context_.layouts.registry()),
        record::FieldName::parse("packets", context_.layouts.registry())};
    SlotMap<Binding> bindings_;
};

}  // namespace

std::unique_ptr<Stage> make_scale_stage(const StageContext& context) {
    return std::make_unique<ScaleStage>(context);
}

}  // namespace weir::process::modify
