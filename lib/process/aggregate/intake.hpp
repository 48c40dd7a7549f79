#pragma once

#include "process/aggregate/row_reader.hpp"
#include "process/aggregate/scaler.hpp"
#include "process/common/flow_gains.hpp"
#include "process/step.hpp"
#include "record/batch_writer.hpp"
#include "record/flow_times.hpp"
#include "record/section_view.hpp"

namespace weir::process::aggregate {

FlowGains::Binding bind_gains(const Spec& spec, const ipfix::Layout& layout);

/// Turns batches into rows that are ready to combine, each with the times of its flow.
class Intake {
public:
    Intake(const Plan& plan, const StageContext& context, Counters& counters)
        : rows(plan.shape),
          plan_(plan),
          context_(context),
          counters_(counters),
          sections_(context.layouts),
          gains_({.lifetime = plan.spec.lifetime,
                  .flows = plan.spec.max_keys,
                  .memory = plan.spec.max_memory},
                 context) {}

    /// Calls `visit(batch, selection)` whenever `rows` has one for each selected record.
    template <class Visit>
    void take(const record::Batch& batch, const Visit& visit) {
        if (batch.layout->is_options()) {
            counters_.options_records += batch.count;
        } else if (batch.has_recalled()) [[unlikely]] {
            record::split_off_recalled(batch, part_,
                                       [&](const record::Batch& part, bool is_recalled) {
                                           is_recalled ? recall(part) : take_flows(part, visit);
                                       });
        } else {
            take_flows(batch, visit);
        }
    }

    Rows rows;
    record::PerRecord<Millis> starts{};
    record::PerRecord<Millis> ends{};

private:
    struct Binding {
        Binding(const Plan& plan, const ipfix::Layout& layout);

        RowReader reader;
        FlowGains::Binding gains;
        Scaler scaler;
        record::FlowTimes times;
    };

    template <class Visit>
    void take_flows(const record::Batch& batch, const Visit& visit) {
        sections_.for_each_view(batch, [&](const record::Batch& view, auto /*indexes*/) {
            Binding& binding = binding_of(*view.layout);
            if (const record::Selection keyed = read(binding, view); !keyed.empty()) {
                visit(view, keyed);
                if (binding.reader.has_other_end()) [[unlikely]] {
                    binding.reader.turn_to_other_end(view, keyed, rows);
                    visit(view, keyed);
                }
            }
        });
    }

    void recall(const record::Batch& batch);
    Binding& binding_of(const ipfix::Layout& layout);
    void reduce_totals(const Binding& binding, const record::Batch& batch,
                       record::Selection selection);
    record::Selection without_earlier(const Binding& binding, const record::Batch& batch,
                                      record::Selection keyed);
    record::Selection read(Binding& binding, const record::Batch& batch);

    const Plan& plan_;
    const StageContext& context_;
    Counters& counters_;
    record::BatchBuffer part_;
    record::SectionView sections_;
    SlotMap<Binding> bindings_;
    FlowGains gains_;
    std::vector<u64*> columns_;
    record::PerRecord<u16> keyed_{};
};

}  // namespace weir::process::aggregate
