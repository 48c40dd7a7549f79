#pragma once

#include <deque>
#include <functional>
#include <utility>
#include <vector>

#include "process/distribute/gathering.hpp"
#include "process/distribute/options_catalog.hpp"
#include "process/distribute/plan.hpp"
#include "process/step.hpp"
#include "record/batch_writer.hpp"
#include "record/section_view.hpp"

namespace weir::process::distribute {

/// Stands in a private pipeline behind its filter, and sends ahead of the flows that have passed
/// the options records that they need.
class Gate final : public record::Consumer {
public:
    explicit Gate(record::Consumer& onward) : next(onward) {}

    void push(const record::Batch& batch) override {
        if (!batch.layout->is_options()) {
            catalog->supply(*reader, batch);
        }
        next.push(batch);
    }

    record::Consumer& next;

    // Those of the switch that is pushing.
    OptionsCatalog* catalog = nullptr;
    OptionsCatalog::Reader* reader = nullptr;
};

/// On one worker: gives each pipeline of a source the records that its filter may match, at a cost
/// that does not depend on how many pipelines there are.
class Switch final : public Stage {
public:
    Switch(const Plan& plan, const Time& now, bool is_replay, ipfix::LayoutPool& layouts,
           CounterGroup& counters);

    /// Joins the plan's next pipeline. `counts_skipped` gets two counters, whose difference is the
    /// flow records that the index keeps from it.
    void connect(record::Consumer& pipeline, Gate* gate,
                 const std::function<void(const Counter&, const Counter&)>& counts_skipped);

    void push(const record::Batch& batch) override;
    bool poll(bool may_emit) override;
    bool holds_from_before(Millis time) const override;
    void finish() override { is_finished_ = true; }
    void before_change(const record::Source& source, record::Change change) override;
    bool end_some(const record::Source& source) override;

    /// Passes on all that has been gathered.
    void drain_all();

private:
    struct Exit {
        std::vector<u16> chosen;
        record::Consumer* pipeline = nullptr;
        Gate* gate = nullptr;  // if it is private
        OptionsCatalog::Reader reader;
    };

    /// Leads to whichever exit is being served.
    class Door final : public record::Consumer {
    public:
        explicit Door(OptionsCatalog& catalog) : catalog_(catalog) {}
        void push(const record::Batch& batch) override;

        Exit* exit = nullptr;

    private:
        OptionsCatalog& catalog_;
    };

    template <class Visit>
    void route(const record::Batch& batch, const Visit& visit);
    void push_options(const record::Batch& batch);
    void push_own_options(Exit& exit, const record::Batch& batch);
    void gather(const record::Batch& batch);
    void choose(const record::Batch& batch);
    void add_spare();
    void open(std::unique_ptr<Gathering>& gathering, u32 branch);
    void close_older(Millis time);
    u64 latest_batch_of(const record::Source& source) const;
    Gathering::Outlet outlet();
    std::size_t drain_next();
    void recycle_oldest();

    const Plan& plan_;
    const Time& now_;
    bool is_replay_;
    bool is_finished_ = false;
    bool has_private_ = std::ranges::any_of(plan_.branches, &Branch::is_private);
    CounterGroup& counters_;
    Counter& offered_ = counters_.unnamed();
    u64 record_number_ = 0;
    std::vector<Exit> exits_;
    std::size_t connected_ = 0;
    std::vector<Exit*> unindexed_;
    std::vector<Exit*> open_;  // those that are indexed, and not private
    std::vector<Exit*> touched_;
    std::span<Counter> given_;
    std::vector<u64> latest_;  // for each exit, the number of the last record that it was given
    std::vector<std::unique_ptr<Gathering>>
        filling_;  // none if there are too few pipelines for that
    std::deque<std::unique_ptr<Gathering>> draining_;
    std::vector<std::unique_ptr<Gathering>> spare_;
    i64 owed_ = 0;                               // records to drain
    std::vector<record::PerRecord<u32>> lists_;  // by field
    record::SectionView sections_;
    OptionsCatalog catalog_;
    Door door_{catalog_};
    Heads heads_{plan_.needs_arrival};
    u64 batches_ = 0;                  // the clock of the heads
    std::vector<u64> latest_batches_;  // by the slot of a source: in which it had records
    std::vector<u64> scratch_;
    std::unique_ptr<record::Batcher> batcher_;
    record::BatchBuffer narrowed_;
};

}  // namespace weir::process::distribute
