#pragma once

#include <vector>

#include "core/fill.hpp"
#include "process/common/flow_table.hpp"
#include "process/enrich/spec.hpp"
#include "process/step.hpp"
#include "record/key_columns.hpp"

namespace weir::process::enrich {

/// What the exporters of one worker have said in their options records. All domains of an exporter
/// are on one worker.
class OptionsTable {
public:
    /// A value for each added field, or nothing.
    using Row = std::vector<std::vector<u8>>;

    OptionsTable(const Spec& spec, const StageContext& context);

    const Digest& seed() const { return seed_; }
    void learn(const record::Batch& options);

    /// Null if there is none. It lasts until the next `learn`.
    const Row* find(const record::Source& source, const Digest& key);

private:
    static Digest within(const record::Source& source, Digest key, bool whole_exporter);
    Row& row_for(const Digest& key);

    const Spec& spec_;
    const Time& now_;
    Counter& evicted_;
    Fill fill_;
    Digest seed_ = Digest::from_secret();
    SlotMap<record::KeyColumns> bindings_;
    FlowTable<Row> rows_;
};

}  // namespace weir::process::enrich
