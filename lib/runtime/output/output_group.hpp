#pragma once

#include <span>
#include <vector>

#include "core/counters.hpp"
#include "record/batch_writer.hpp"
#include "record/key_columns.hpp"
#include "record/section_view.hpp"
#include "runtime/output/member_choice.hpp"

namespace weir::runtime {

/// On one worker: gives each flow record to one member of a group, and options records to all.
class OutputGroup final : public record::Consumer {
public:
    OutputGroup(MemberChoice choice, std::span<const record::FieldName> by,
                std::vector<record::Consumer*> members, ipfix::LayoutPool& layouts,
                CounterGroup& counters);

    void push(const record::Batch& batch) override;

private:
    MemberChoice choice_;
    std::span<const record::FieldName> by_;
    std::vector<record::Consumer*> members_;
    Counter& records_in_;
    Counter& diverted_;
    record::SectionView sections_;
    SlotMap<record::KeyColumns> bindings_;
    record::PerRecord<u64> hashes_{};
    record::BatchBuffer narrowed_;
};

}  // namespace weir::runtime
