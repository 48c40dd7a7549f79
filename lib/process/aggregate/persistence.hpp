#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "process/aggregate/schedule.hpp"
#include "process/aggregate/table_image.hpp"

namespace weir::process::aggregate {

/// What lets the open intervals of one step outlast the process: through files if it has `persist`,
/// and in any case through a takeover.
class Persistence : Pinned {
public:
    /// Where the step stands in its configuration.
    struct Place {
        std::string pipeline;
        std::string label;
        Digest before;
        Digest after;
        bool is_fed_by_kafka = false;
        bool are_commits_prompt = true;  // as no step delays the records of a Kafka input
    };

    Persistence(Plan& plan, Schedule& schedule) : plan_(plan), schedule_(schedule) {}

    bool has_files() const { return plan_.spec.persist != 0; }

    /// At the start and at each reload, before the step has its stages. All that a store holds must
    /// have one seed.
    void attach(TableStore& store, u64 seed, const Place& place);

    /// A table with either mark is right here: all of it came as it still would, or it goes where
    /// it was meant to.
    std::array<Digest, 2> marks_at(const Place& place) const;

    /// Before the workers begin. A table from a takeover has no file.
    void restore(const SavedTable& saved, std::string file);
    void finish_restoring(const Time& now);

    /// Tells whether the process that is taking over has this step. Kafka's offsets are committed
    /// at the stop, so its records must not be left in memory alone.
    void expect_successor(bool has_step) {
        outlasts_stop_ = has_step && (has_files() || !is_fed_by_kafka_);
    }

    // For the workers.

    bool outlasts_stop() const { return outlasts_stop_; }
    /// Either Kafka's offsets wait until its intervals have left, or its intervals wait for the
    /// offsets before they are saved or leave.
    bool holds_up_commits() const { return is_fed_by_kafka_ && !awaits_commits_; }
    bool awaits_commits() const { return awaits_commits_; }
    /// 0 if tables are saved only at the stop.
    Millis period() const { return period_; }
    TableStore& store() const { return *store_; }

    /// Or else the table can only be bequeathed, which cannot be taken back.
    bool goes_to_file(const Aggregates& table) const { return has_files() || !table.file.empty(); }

    /// Before the first slice of a copy.
    void begin_copy(Aggregates& table, Millis start) const;
    void save(Aggregates& table, Millis start, TableCopier copy) const;
    void save_at_once(Aggregates& table, Millis start) const;

private:
    Plan& plan_;
    Schedule& schedule_;
    TableStore* store_ = nullptr;
    std::atomic<Millis> period_ = 0;
    std::atomic<bool> outlasts_stop_ = false;
    std::atomic<bool> is_fed_by_kafka_ = true;  // now or before a reload, as far as is known
    std::atomic<bool> awaits_commits_ = false;
    mutable std::mutex mutex_;
    TableLabel label_;
    std::vector<std::pair<Millis, std::unique_ptr<Aggregates>>> restored_;  // with their starts
};

}  // namespace weir::process::aggregate
