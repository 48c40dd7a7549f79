#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "config/config.hpp"
#include "record/batch_writer.hpp"
#include "record/key_columns.hpp"
#include "record/section_view.hpp"
#include "runtime/output/output_status.hpp"

namespace weir::runtime {

/// On one worker: gives each flow record to one member of a group, and options records to all.
class OutputGroup final : public record::Consumer {
public:
    struct Member {
        record::Consumer& exporter;
        const OutputStatus& status;
        std::string_view name;
    };

    OutputGroup(const config::Group& group, std::span<const record::FieldName> by,
                std::vector<Member> members, ipfix::LayoutPool& layouts, CounterGroup& counters);

    void push(const record::Batch& batch) override;

private:
    /// Bit sets of members.
    using Members = u64;

    Members members_up() const;
    u8 pick(u64 hash, Members among) const;

    bool balances_;
    std::span<const record::FieldName> by_;
    std::vector<Member> members_;
    std::vector<u64> salts_;
    Counter& records_in_;
    Counter& diverted_;
    record::SectionView sections_;
    SlotMap<record::KeyColumns> bindings_;
    record::PerRecord<u64> hashes_{};
    record::BatchBuffer narrowed_;
};

}  // namespace weir::runtime
