#pragma once

#include <map>
#include <memory>
#include <string>

#include "core/counters.hpp"
#include "process/common/flow_table.hpp"
#include "process/common/saved_totals.hpp"
#include "record/batch.hpp"

namespace weir::process {

/// The flows whose totals one worker of a live run follows. A table outlasts its stage, so that
/// the stage which a reload puts in that place goes on with it.
class FollowedFlows : Pinned {
public:
    /// What a flow from Kafka goes back to if its latest record is never committed.
    struct Superseded {
        FlowTotals committed;
        FlowTotals pending;
        Millis recalled_at = 0;  // on the wall clock, if a connection's first record was an update
    };
    struct Flow {
        FlowTotals totals;
        std::unique_ptr<Superseded> superseded;
    };
    using Table = FlowTable<Flow>;

    FollowedFlows(SavedTotals& saved, u32 worker, const Time& now, CounterRegistry& counters);

    const Digest& seed() const { return saved_.seed(); }

    std::shared_ptr<Table> table_for(std::string_view place, Millis lifetime);

    /// Of the earlier run, unless a stage has taken it since.
    const SavedTotals::Entry* find_earlier(const Digest& key) const;

    void take_over(Table::Entry& flow, const SavedTotals::Entry& earlier);

    /// Tells a Kafka input for how long its records matter, so that another Weir can recall them.
    void remember_for(Millis span, std::atomic<Millis> InputCommits::Progress::* purpose,
                      const record::Source& source);

    void begin_change(Flow& flow, const record::Envelope& envelope, Millis lifetime);
    /// Before the flow's gain is passed on, so that the journal is never behind what is counted.
    void end_change(const Table::Entry& flow);

    /// Each millisecond.
    void keep_house();

    /// After the last record.
    void leave();

private:
    using Tables = std::map<std::string, std::shared_ptr<Table>, std::less<>>;

    InputCommits::Progress& commits_of(u32 input);
    void append(std::vector<u8>& flows, const Table::Entry& flow, const FlowTotals& totals) const;
    void copy(std::vector<u8>& flows, const Table::Entry& flow);
    void copy_some();
    void expire_some();

    SavedTotals& saved_;
    SavedTotals::Feed& feed_;
    const Time& now_;
    Counter& unsaved_;
    std::shared_ptr<const SavedTotals::Table> earlier_ = saved_.earlier();
    std::vector<InputCommits::Progress*> commits_;  // by input, to spare the lock
    Tables tables_;
    Tables::iterator expiring_ = tables_.end();
    Tables::iterator copying_ = tables_.end();
    u32 next_to_copy_ = 0;
    u64 copy_ = 0;  // the latest that it has begun
    std::vector<u8> scratch_;
};

}  // namespace weir::process
