#include "process/restate/family_stage.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "ipfix/iana.hpp"
#include "process/common/reshaper.hpp"

namespace weir::process::restate {
namespace {

class FamilyStage final : public Stage {
public:
    explicit FamilyStage(const StageContext& context) : context_(context) {}

    void push(const record::Batch& batch) override {
        const Binding& binding =
            bindings_.get(batch.layout->handle(), [&] { return bind(*batch.layout); });
        if (binding.by_use.empty()) [[likely]] {
            context_.next.push(batch);
            return;
        }
        record::PerRecord<u8> uses;
        for (u16 i = 0; i < batch.count; ++i) {
            uses[i] = use_of(binding, batch, i);
        }
        for (std::size_t use = 0; use < binding.by_use.size(); ++use) {
            record::PerRecord<u16> chosen;
            std::size_t count = 0;
            for (u16 i = 0; i < batch.count; ++i) {
                chosen[count] = i;
                count += uses[i] == use ? 1 : 0;
            }
            if (count != 0 && reshaper_.write(binding.by_use[use], batch, {chosen.data(), count})) {
                reshaper_.pass_on();
            }
        }
    }

private:
    enum Use : u8 { only_v4, only_v6, both };

    static constexpr std::array v4_ends{ie::sourceIPv4Address, ie::destinationIPv4Address};
    static constexpr std::array v6_ends{ie::sourceIPv6Address, ie::destinationIPv6Address};

    struct Binding {
        std::vector<const ipfix::Field*> v4;
        std::vector<const ipfix::Field*> v6;
        std::vector<Reshaping> by_use;  // none if the layout has one family
    };

    std::unique_ptr<Binding> bind(const ipfix::Layout& layout) const {
        auto binding = std::make_unique<Binding>();
        for (const ipfix::Field& field : layout.fields()) {
            if (std::ranges::count(v4_ends, field.element) != 0) {
                binding->v4.push_back(&field);
            } else if (std::ranges::count(v6_ends, field.element) != 0) {
                binding->v6.push_back(&field);
            }
        }
        if (layout.is_options() || binding->v4.empty() || binding->v6.empty()) {
            return binding;
        }
        for (const Use use : {only_v4, only_v6, both}) {
            Draft draft(layout);
            draft.remove([use](ipfix::ElementId element) {
                return use != both &&
                       std::ranges::count(use == only_v4 ? v6_ends : v4_ends, element) != 0;
            });
            binding->by_use.emplace_back(std::move(draft), context_.layouts);
        }
        return binding;
    }

    static Use use_of(const Binding& binding, const record::Batch& batch, u16 index) {
        const auto is_set = [&](const ipfix::Field* field) {
            return std::ranges::any_of(batch.layout->value(batch.records[index], *field),
                                       [](u8 octet) { return octet != 0; });
        };
        return std::ranges::none_of(binding.v6, is_set)   ? only_v4
               : std::ranges::none_of(binding.v4, is_set) ? only_v6
                                                          : both;
    }

    StageContext context_;
    Reshaper reshaper_{context_};
    SlotMap<Binding> bindings_;
};

}  // namespace

std::unique_ptr<Stage> make_family_stage(const StageContext& context) {
    return std::make_unique<FamilyStage>(context);
}

}  // namespace weir::process::restate
