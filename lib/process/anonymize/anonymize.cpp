#include "process/anonymize/anonymize.hpp"

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "ipfix/iana.hpp"
#include "process/anonymize/list_editor.hpp"
#include "process/common/conversion.hpp"
#include "process/common/packet_replacer.hpp"
#include "process/common/reshaper.hpp"

namespace weir::process {

namespace anonymize {
namespace {

/// What becomes of the records of one layout.
class Recipe {
public:
    struct Edit {
        Action action;
        const ipfix::Field* field;  // of the new layout
    };

    Recipe(const Policy& policy, const ipfix::Layout& layout, ipfix::LayoutPool& layouts)
        : policy_(policy),
          registry_(layouts.registry()),
          draft_(layout),
          actions_(layout.fields().size(), Action::keep) {
        draft_.items.clear();
        for (const ipfix::Field& field : layout.fields()) {
            &field < layout.fields().data() + layout.scope_count() ? add_scope(field) : add(field);
        }
        for (const auto& [item, field] : std::exchange(list_items_, {})) {
            draft_.items[item].column = conversions.size() + lists.size();
            lists.push_back(field);
        }
        if (const ipfix::Field* const packet = record::SectionView::packet_in(layout);
            packet != nullptr && draft_.find(packet->element) == nullptr &&
            !policy.removes_by_name(packet->element)) {
            // Any octets read as a frame or as labels, even those of an address.
            packet_need = {.fields = record::header_elements(net::PacketHeader::Start::ip)
                                         .set(ie::octetDeltaCount.id)
                                         .set(ie::packetDeltaCount.id),
                           .drops_packet = true};
        }
        reshaping.emplace(std::move(draft_), layouts);
        const std::vector<Action> actions = std::exchange(actions_, {});
        for (std::size_t i = 0; i < reshaping->predecessors().size(); ++i) {
            const ipfix::Field* const old = reshaping->predecessors()[i];
            const Action action =
                old == nullptr ? Action::keep : actions[old - layout.fields().data()];
            if (action != Action::keep && action != Action::list) {
                edits.push_back({.action = action, .field = &reshaping->layout()->fields()[i]});
            }
        }
    }

    std::optional<Reshaping> reshaping;
    std::vector<Conversion> conversions;     // the first columns
    std::vector<const ipfix::Field*> lists;  // and the others
    std::vector<Edit> edits;
    bool loses_scope = false;
    PacketReplacer::Need packet_need;

private:
    void add_scope(const ipfix::Field& field) {
        const Action action = policy_.action_for(field.element, field.length);
        if (field.element == ie::observationDomainId && field.length <= 8) {
            draft_.items.push_back(Draft::Item::of(field));  // outputs put their own id there
        } else if (action == Action::remove || action == Action::relative_time) {
            const bool names_sender = ipfix::is_address(field.type) ||
                                      field.element == ie::exportingProcessId ||
                                      field.element == ie::meteringProcessId;
            loses_scope |= !names_sender && field.length != 0;
            draft_.items.push_back(
                {.spec = names_sender ? full_size(field.element, field.type) : field.spec()});
        } else {
            add(field);
        }
    }

    void add(const ipfix::Field& field) {
        const Action action = policy_.action_for(field.element, field.length);
        std::optional<Draft::Item> item = Draft::Item::of(field);
        if (action == Action::time || action == Action::relative_time) {
            item = time_item(field);
        } else if (action == Action::list) {
            item->spec.length = ipfix::variable_length;
            list_items_.emplace_back(draft_.items.size(), &field);
        }
        if (action == Action::remove || !item) {
            return;
        }
        actions_[&field - draft_.original.fields().data()] =
            action == Action::relative_time ? Action::time : action;
        draft_.items.push_back(std::move(*item));
    }

    /// Nothing if the record has that time in the wanted form anyway.
    std::optional<Draft::Item> time_item(const ipfix::Field& field) {
        const std::optional<record::Edge> edge = record::relative_edge_of(field.element);
        const ipfix::ElementId element =
            policy_.coarser(!edge                         ? field.element
                            : edge == record::Edge::start ? ie::flowStartMilliseconds
                                                          : ie::flowEndMilliseconds);
        if (element == field.element || draft_.original.is_options()) {
            return edge ? std::nullopt : std::optional(Draft::Item::of(field));
        }
        if (draft_.find(element) != nullptr || draft_.original.find(element) != nullptr) {
            return std::nullopt;
        }
        const ipfix::Type type = registry_.type_of(element);
        conversions.emplace_back(*(edge ? record::TimeColumn::bind(*edge, draft_.original)
                                        : record::TimeColumn::bind(&field)),
                                 type);
        return Draft::Item{.spec = full_size(element, type),
                           .column = conversions.size() - 1,
                           .successor_of = &field};
    }

    const Policy& policy_;
    const ipfix::Registry& registry_;
    Draft draft_;
    std::vector<Action> actions_;  // for each old field
    std::vector<std::pair<std::size_t, const ipfix::Field*>> list_items_;
};

class AnonymizeStage final : public Stage {
public:
    AnonymizeStage(const Policy& policy, const StageContext& context)
        : policy_(policy), context_(context) {}

    void push(const record::Batch& batch) override {
        packets_.for_each_batch(recipe_for(*batch.layout).packet_need, batch,
                                [this](const record::Batch& each) { hide(each); });
    }

private:
    Recipe& recipe_for(const ipfix::Layout& layout) {
        return recipes_.get(layout.handle(), [&] {
            return std::make_unique<Recipe>(policy_, layout, context_.layouts);
        });
    }

    void hide(const record::Batch& batch) {
        Recipe& recipe = recipe_for(*batch.layout);
        if (batch.layout->is_options() &&
            (recipe.loses_scope || Reshaper::tells_flow_keys(*batch.layout))) {
            options_dropped_ += recipe.loses_scope ? batch.count : 0;
            return;
        }
        read_columns(recipe, batch);
        if (!reshaper_.write(*recipe.reshaping, batch, batch.all(), columns_)) {
            return;
        }
        for (const Recipe::Edit& edit : recipe.edits) {
            const std::span values(values_.data(), batch.count);
            find_values(*edit.field, *recipe.reshaping->layout(), values);
            policy_.apply(edit.action, *edit.field, values, &cache_);
        }
        reshaper_.pass_on([this](record::Envelope& envelope) {
            envelope.anonymizer = &policy_;
            envelope.export_time =
                static_cast<u32>(policy_.shifted(envelope.export_time * second) / second);
        });
    }

    void find_values(const ipfix::Field& field, const ipfix::Layout& layout,
                     std::span<std::span<u8>> values) {
        if (layout.is_fixed()) {
            u8* const first = reshaper_.locate(0, field);
            const std::size_t stride = layout.min_size();
            const std::size_t length = field.length;
            for (std::size_t i = 0; i < values.size(); ++i) {
                values[i] = {first + (i * stride), length};
            }
            return;
        }
        for (std::size_t i = 0; i < values.size(); ++i) {
            u8* const at = reshaper_.locate(i, field);
            const Bytes value =
                field.is_variable() ? ipfix::variable_value(at) : Bytes(at, field.length);
            values[i] = {at + (value.data() - at), value.size()};
        }
    }

    void read_columns(Recipe& recipe, const record::Batch& batch) {
        const std::size_t first_list = recipe.conversions.size();
        columns_.resize(std::max(columns_.size(), first_list + recipe.lists.size()));
        lists_.resize(std::max(lists_.size(), recipe.lists.size() * batch.count));
        for (std::size_t column = 0; column < first_list; ++column) {
            recipe.conversions[column].read(batch, columns_[column].data());
        }
        for (std::size_t list = 0; list < recipe.lists.size(); ++list) {
            batch.for_each_run(batch.all(), [&](const record::Envelope& envelope, std::size_t at,
                                                std::size_t end) {
                ListEditor editor(policy_, context_.layouts.registry(), *envelope.source);
                for (; at < end; ++at) {
                    const Bytes value = batch.layout->value(batch.records[at], *recipe.lists[list]);
                    std::vector<u8>& copy = lists_[(list * batch.count) + at];
                    copy.assign(value.begin(), value.end());
                    lists_emptied_ += editor.edit(recipe.lists[list]->type, copy) ? 0 : 1;
                    columns_[first_list + list][at] = copy;
                }
            });
        }
    }

    const Policy& policy_;
    StageContext context_;
    Counter& lists_emptied_ =
        context_.counters.counter("lists_emptied",
                                  "List fields emptied because they were malformed, or held a "
                                  "field that anonymization removes");
    Counter& options_dropped_ = context_.counters.counter(
        "options_dropped",
        "Options records dropped because anonymization removes one of their scope fields");
    Reshaper reshaper_{context_};
    PacketReplacer packets_{context_};
    SlotMap<Recipe> recipes_;
    std::vector<record::PerRecord<Bytes>> columns_;
    std::vector<std::vector<u8>> lists_;
    record::PerRecord<std::span<u8>> values_;
    CryptoPan::Cache cache_;
};

class AnonymizeStep final : public Step {
public:
    AnonymizeStep(const Setting& setting, const ipfix::Registry& registry)
        : policy_(setting, registry) {}

    std::string describe() const override { return policy_.summary(); }
    const record::Anonymizer* follow(const record::Anonymizer* earlier) override {
        policy_.follow(earlier);
        return &policy_;
    }
    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        return std::make_unique<AnonymizeStage>(policy_, context);
    }

private:
    Policy policy_;
};

}  // namespace
}  // namespace anonymize

std::unique_ptr<Step> make_anonymize(const Setting& setting, const ipfix::Registry& registry) {
    setting.allow_only({"addresses", "key_file", "internal", "internal_addresses", "macs", "ports",
                        "counters", "time_precision", "time_offset", "remove", "keep"});
    return std::make_unique<anonymize::AnonymizeStep>(setting, registry);
}

}  // namespace weir::process
