// What a query has beside the steps of a pipeline.
#pragma once

#include <algorithm>

#include "app/query/scope.hpp"
#include "process/aggregate/aggregate.hpp"
#include "record/batch_writer.hpp"
#include "record/flow_times.hpp"

namespace weir::app::query {

/// Passes the flows that were active within the scope, or for `sums` those that began there. Those
/// also get the earlier records of running counters, to tell what these have gained since.
class TimeGate final : public record::Consumer {
public:
    TimeGate(const Scope& scope, const process::aggregate::Spec* sums, record::Consumer& next)
        : scope_(scope), sums_(sums), next_(next) {}

    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            return;
        }
        record::PerRecord<Millis> starts;
        record::PerRecord<Millis> ends;
        const auto& [times, from] = bindings_.get(batch.layout->handle(), [&] {
            const bool runs_on = sums_ != nullptr && process::follows_flows(*sums_, *batch.layout);
            return std::make_unique<Binding>(Binding{.times = record::FlowTimes(*batch.layout),
                                                     .from = runs_on ? 0 : scope_.from});
        });
        times.read(batch, batch.all(), starts.data(), ends.data());
        record::PerRecord<u16> chosen;
        std::size_t count = 0;
        for (u16 i = 0; i < batch.count; ++i) {
            // A flow that ends on a boundary does not touch what follows.
            const Millis last = sums_ != nullptr || ends[i] == starts[i] ? starts[i] : ends[i] - 1;
            chosen[count] = i;
            count += starts[i] < scope_.to && last >= from ? 1 : 0;
        }
        record::push_chosen(batch, {chosen.data(), count}, narrowed_, next_);
    }

private:
    struct Binding {
        record::FlowTimes times;
        Millis from;
    };

    const Scope& scope_;
    const process::aggregate::Spec* sums_;
    record::Consumer& next_;
    SlotMap<Binding> bindings_;
    record::BatchBuffer narrowed_;
};

/// Tells the flows that can be summed in any order from those that need their earlier records.
class OrderGate final : public record::Consumer {
public:
    OrderGate(const process::aggregate::Spec& sums, record::Consumer& next)
        : sums_(sums), next_(next) {}

    void push(const record::Batch& batch) override {
        const bool needs_order = needs_order_.get(batch.layout->handle(), [&] {
            return std::make_unique<bool>(!batch.layout->is_options() &&
                                          process::follows_flows(sums_, *batch.layout));
        });
        if (needs_order ? passes_ordered : passes_unordered) {
            next_.push(batch);
        } else {
            has_deferred |= needs_order;
            needs_history |= needs_order && !tells_start(*batch.layout);
        }
    }

    bool passes_unordered = true;
    bool passes_ordered = true;
    bool has_deferred = false;
    bool needs_history = false;  // as the earlier records of such a flow may have any time

private:
    /// The time of an event is no start.
    static bool tells_start(const ipfix::Layout& layout) {
        const auto start = record::TimeColumn::bind(record::Edge::start, layout);
        const auto end = record::TimeColumn::bind(record::Edge::end, layout);
        return start && !(end && end->field().element == start->field().element);
    }

    const process::aggregate::Spec& sums_;
    record::Consumer& next_;
    SlotMap<bool> needs_order_;
};

}  // namespace weir::app::query
