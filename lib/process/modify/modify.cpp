#include "process/modify/modify.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "process/common/reshaper.hpp"
#include "process/modify/edits.hpp"
#include "process/modify/scale_stage.hpp"
#include "record/section_view.hpp"

namespace weir::process {

namespace modify {
namespace {

class EditStage final : public Stage {
public:
    using Drafter = Draft (Edits::*)(const ipfix::Layout&, std::vector<Conversion>&) const;

    EditStage(const Edits& edits, Drafter drafter, const StageContext& context)
        : edits_(edits), drafter_(drafter), context_(context) {}

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            if (!Reshaper::tells_flow_keys(*batch.layout)) {
                context_.next.push(batch);
            }
        } else if (drafter_ == &Edits::project) {
            sections_.for_each_view(
                batch, [this](const record::Batch& view, auto /*indexes*/) { edit(view); });
        } else {
            packets_.for_each_batch(binding_for(*batch.layout).packet_need, batch,
                                    [this](const record::Batch& each) { edit(each); });
        }
    }

private:
    struct Binding {
        Reshaping reshaping;
        std::vector<Conversion> conversions;
        PacketReplacer::Need packet_need;
    };

    Binding& binding_for(const ipfix::Layout& layout) {
        return bindings_.get(layout.handle(), [&] {
            std::vector<Conversion> conversions;
            Draft draft = std::invoke(drafter_, edits_, layout, conversions);
            return std::make_unique<Binding>(
                Binding{.reshaping = {std::move(draft), context_.layouts},
                        .conversions = std::move(conversions),
                        .packet_need = edits_.packet_need(layout)});
        });
    }

    void edit(const record::Batch& batch) {
        Binding& binding = binding_for(*batch.layout);
        columns_.resize(std::max(columns_.size(), binding.conversions.size()));
        for (std::size_t i = 0; i < binding.conversions.size(); ++i) {
            binding.conversions[i].read(batch, columns_[i].data());
        }
        if (reshaper_.write(binding.reshaping, batch, batch.all(), columns_)) {
            reshaper_.pass_on();
        }
    }

    const Edits& edits_;
    Drafter drafter_;
    StageContext context_;
    Reshaper reshaper_{context_};
    record::SectionView sections_{context_.layouts};
    PacketReplacer packets_{context_};
    SlotMap<Binding> bindings_;
    std::vector<record::PerRecord<Bytes>> columns_;
};

/// The parts of a step, each of which works on what the one before has made.
class Parts final : public Stage {
public:
    void push(const record::Batch& batch) override { stages.back()->push(batch); }

    std::vector<std::unique_ptr<Stage>> stages;  // the last first
};

class ModifyStep final : public Step {
public:
    ModifyStep(const Setting& setting, const ipfix::Registry& registry)
        : edits_(setting, registry) {
        if (const Setting* found = setting.find("scale")) {
            scales_ = found->boolean();
        }
        if (!scales_ && !edits_.has_changes() && !edits_.has_projection()) {
            setting.fail("this 'modify' changes nothing");
        }
        for (const Setting& member : setting.children) {
            std::vector<std::string_view> items;
            std::ranges::transform(member.items(), std::back_inserter(items), &Setting::value);
            description_ += fmt::format(" {} [{}]", member.name, fmt::join(items, ", "));
        }
    }

    std::string describe() const override { return description_; }

    record::Rate rate_after(record::Rate before) const override {
        return scales_ ? record::Rate{} : before;
    }

    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        auto parts = std::make_unique<Parts>();
        const auto onward = [&] {
            return context.leading_to(parts->stages.empty() ? context.next : *parts->stages.back());
        };
        if (edits_.has_projection()) {
            parts->stages.push_back(std::make_unique<EditStage>(edits_, &Edits::project, onward()));
        }
        if (edits_.has_changes()) {
            parts->stages.push_back(std::make_unique<EditStage>(edits_, &Edits::change, onward()));
        }
        if (scales_) {
            parts->stages.push_back(make_scale_stage(onward()));
        }
        return parts;
    }

private:
    Edits edits_;
    bool scales_ = false;
    std::string description_ = "modify";
};

}  // namespace
}  // namespace modify

std::unique_ptr<Step> make_modify(const Setting& setting, const ipfix::Registry& registry) {
    setting.allow_only({"scale", "copy", "rename", "set", "remove", "keep", "project"});
    return std::make_unique<modify::ModifyStep>(setting, registry);
}

}  // namespace weir::process
