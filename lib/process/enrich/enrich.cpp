#include "process/enrich/enrich.hpp"

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "ipfix/iana.hpp"
#include "process/common/reshaper.hpp"
#include "process/enrich/options_table.hpp"
#include "process/enrich/route_finder.hpp"
#include "process/enrich/table.hpp"
#include "record/section_view.hpp"
#include "record/value.hpp"

namespace weir::process {

namespace enrich {
namespace {

/// Routers send all ones where they have no route, and AS_TRANS where the number does not fit.
bool is_unknown_as(const ipfix::Field& field, Bytes value) {
    constexpr u64 as_trans = 23456;
    constexpr std::array numbers{ie::bgpSourceAsNumber, ie::bgpDestinationAsNumber,
                                 ie::bgpNextAdjacentAsNumber, ie::bgpPrevAdjacentAsNumber};
    return std::ranges::count(numbers, ipfix::forward_of(field.element)) != 0 &&
           (load_uint(value) == largest_uint(std::min<std::size_t>(value.size(), 4)) ||
            load_uint(value) == as_trans);
}

using record::PerRecord;

class EnrichStage final : public Stage {
public:
    /// Without a table or routes, it learns from options records.
    EnrichStage(const Spec& spec, const Table* table, const StageContext& context)
        : spec_(spec), table_(table), context_(context), columns_(spec.added.size()) {
        std::ranges::transform(spec.exact, std::back_inserter(exact_), &Column::field);
        for (const Column& column : spec.added) {
            absent_.push_back(record::absent_value(column.field));
        }
        if (spec.routes) {
            routes_ = std::make_unique<RouteFinder>(spec, context);
        } else if (table == nullptr) {
            options_.emplace(spec, context);
        }
    }

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            if (options_) {
                options_->learn(batch);
            } else if (routes_) {
                routes_->learn(batch);
            }
            if (!Reshaper::tells_flow_keys(*batch.layout)) {
                context_.next.push(batch);
            }
            return;
        }
        const Shapes& shapes = shapes_.get(batch.layout->handle(), [&] {
            return std::make_unique<Shapes>(spec_, *batch.layout, context_.layouts);
        });
        keyed_.fill(false);
        if (routes_) {
            routes_->begin_batch();
        }
        for (PerRecord<Bytes>& column : columns_) {
            std::fill_n(column.begin(), batch.count, Bytes());
        }
        sections_.for_each_view(batch,
                                [this](const record::Batch& view, record::Selection indexes) {
                                    look_up(view, indexes);
                                });
        for (u16 begin = 0, end = 0; begin < batch.count; begin = end) {
            end = static_cast<u16>(
                std::find(&keyed_[begin], keyed_.data() + batch.count, !keyed_[begin]) -
                keyed_.data());
            const record::Selection stretch = batch.all().subspan(begin, end - begin);
            missing_key_ += keyed_[begin] ? 0 : stretch.size();
            if (keyed_[begin]) {
                settle_values(shapes, batch, stretch);
            }
            if (reshaper_.write(keyed_[begin] ? shapes.enriched : shapes.unchanged, batch, stretch,
                                columns_)) {
                reshaper_.pass_on();
            }
        }
    }

private:
    struct Keys {
        record::KeyColumns exact;
        std::optional<record::AddressColumn> address;
    };

    struct Shapes {
        Shapes(const Spec& spec, const ipfix::Layout& layout, ipfix::LayoutPool& layouts)
            : enriched(draft(spec, layout), layouts), unchanged(Draft(layout), layouts) {
            for (const Column& column : spec.added) {
                own.push_back(layout.find(column.field.elements.front()));
            }
        }

        static Draft draft(const Spec& spec, const ipfix::Layout& layout) {
            Draft result(layout);
            for (std::size_t column = 0; column < spec.added.size(); ++column) {
                const record::FieldName& field = spec.added[column].field;
                result.put(
                    {.spec = full_size(field.elements.front(), field.type), .column = column});
            }
            return result;
        }

        Reshaping enriched;
        Reshaping unchanged;
        std::vector<const ipfix::Field*> own;  // what the records have of each added field
    };

    void look_up(const record::Batch& view, record::Selection indexes) {
        const Keys& keys = keys_.get(view.layout->handle(), [&] {
            return std::make_unique<Keys>(
                Keys{.exact = {exact_, *view.layout},
                     .address = spec_.prefix
                                    ? record::AddressColumn::bind(spec_.prefix->field, *view.layout)
                                    : std::nullopt});
        });
        if (!keys.exact.is_complete() || (spec_.prefix && !keys.address)) {
            return;
        }
        PerRecord<u16> present;
        const record::Selection selection =
            keys.address ? record::Selection(present.data(),
                                             keys.address->read(view, view.all(), addresses_.data(),
                                                                present.data()))
                         : view.all();
        if (!exact_.empty()) {
            std::fill_n(digests_.begin(), selection.size(),
                        options_ ? options_->seed() : table_->seed());
            keys.exact.add_to(view, selection, digests_.data());
        }
        for (const u16 index : selection) {
            keyed_[indexes[index]] = true;
        }
        const std::size_t found = routes_    ? routes_->find({.view = view,
                                                              .selection = selection,
                                                              .addresses = addresses_.data(),
                                                              .indexes = indexes},
                                                             columns_)
                                  : options_ ? take_from_options(view, indexes)
                                             : take_from_table(selection, indexes);
        matched_ += found;
        unmatched_ += selection.size() - found;
    }

    std::size_t take_from_table(record::Selection selection, record::Selection indexes) {
        PerRecord<u32> rows;
        table_->find(digests_.data(), addresses_.data(), selection.size(), rows.data());
        for (const u32 row : std::span(rows).first(selection.size())) {
            table_->prefetch(row == Table::none ? 0 : row);
        }
        std::size_t found = 0;
        for (std::size_t i = 0; i < selection.size(); ++i) {
            found += rows[i] == Table::none ? 0 : 1;
            for (std::size_t column = 0; rows[i] != Table::none && column < columns_.size();
                 ++column) {
                const Bytes cell = table_->cell(rows[i], column);
                __builtin_prefetch(cell.data());
                columns_[column][indexes[selection[i]]] = cell;
            }
        }
        return found;
    }

    std::size_t take_from_options(const record::Batch& view, record::Selection indexes) {
        std::size_t found = 0;
        view.for_each_run(view.all(), [&](const record::Envelope& envelope, std::size_t at,
                                          std::size_t end) {
            for (; at < end; ++at) {
                const OptionsTable::Row* row = options_->find(*envelope.source, digests_[at]);
                found += row == nullptr ? 0 : 1;
                for (std::size_t column = 0; row != nullptr && column < columns_.size(); ++column) {
                    columns_[column][indexes[at]] = (*row)[column];
                }
            }
        });
        return found;
    }

    /// Decides between the table's values and the records' own, and moves those of the stretch to
    /// the front of their columns.
    void settle_values(const Shapes& shapes, const record::Batch& batch,
                       record::Selection stretch) {
        for (std::size_t column = 0; column < columns_.size(); ++column) {
            const ipfix::Field* const field = shapes.own[column];
            const Bytes absent = absent_[column];
            if (field == nullptr && stretch[0] == 0 && absent.empty()) {
                continue;
            }
            for (std::size_t i = 0; i < stretch.size(); ++i) {
                const Bytes given = columns_[column][stretch[i]];
                const Bytes own = field == nullptr
                                      ? absent
                                      : batch.layout->value(batch.records[stretch[i]], *field);
                const bool is_blank =
                    field == nullptr || ipfix::unpadded(own).empty() ||
                    is_unknown_as(*field, own) ||
                    (field->type == ipfix::Type::basic_list && own.size() <= absent.size());
                columns_[column][i] =
                    given.empty() || (!spec_.overwrites && !is_blank) ? own : given;
            }
        }
    }

    const Spec& spec_;
    const Table* table_;
    StageContext context_;
    Counter& matched_ = context_.counters.counter(
        "matched", "Flow records that matched a row of the enrichment table");
    Counter& unmatched_ = context_.counters.counter(
        "unmatched", "Flow records that matched no row of the enrichment table");
    Counter& missing_key_ = context_.counters.counter(
        "missing_key",
        "Flow records passed on without enrichment because they lack a field to match on");
    std::vector<record::FieldName> exact_;
    std::vector<std::vector<u8>> absent_;
    std::optional<OptionsTable> options_;
    std::unique_ptr<RouteFinder> routes_;
    record::SectionView sections_{context_.layouts};
    SlotMap<Keys> keys_;
    SlotMap<Shapes> shapes_;
    PerRecord<Digest> digests_;
    PerRecord<net::Address> addresses_;
    PerRecord<bool> keyed_{};
    std::vector<PerRecord<Bytes>> columns_;
    Reshaper reshaper_{context_};
};

class EnrichStep final : public Step {
public:
    EnrichStep(const Setting& setting, const ipfix::Registry& registry) : spec_(setting, registry) {
        if (spec_.file) {
            table_ = blame(setting.require("file").where, [&] { return Table::load(spec_); });
        }
    }

    std::string describe() const override { return spec_.describe(); }
    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        return std::make_unique<EnrichStage>(spec_, table_.get(), context);
    }

private:
    Spec spec_;
    std::shared_ptr<const Table> table_;
};

}  // namespace
}  // namespace enrich

std::unique_ptr<Step> make_enrich(const Setting& setting, const ipfix::Registry& registry) {
    return std::make_unique<enrich::EnrichStep>(setting, registry);
}

}  // namespace weir::process
