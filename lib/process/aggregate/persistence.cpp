#include "process/aggregate/persistence.hpp"

#include <fmt/format.h>

#include "core/text.hpp"

namespace weir::process::aggregate {

void Persistence::attach(TableStore& store, u64 seed, const Place& place) {
    if (store_ == nullptr) {
        store_ = &store;
        plan_.seed = seed;
        outlasts_stop_ = has_files();
        is_fed_by_kafka_ = false;
    }
    is_fed_by_kafka_ = is_fed_by_kafka_ || place.is_fed_by_kafka;
    awaits_commits_ = is_fed_by_kafka_ && has_files() && place.are_commits_prompt;
    // After a crash Kafka gives the uncommitted records again, and they would count twice.
    period_ = place.is_fed_by_kafka && !awaits_commits_ ? 0 : plan_.spec.persist;
    const std::scoped_lock lock(mutex_);
    label_ = {.seed = seed,
              .marks = marks_at(place),
              .name = fmt::format("step {} of the pipeline {}", place.label, place.pipeline)};
}

std::array<Digest, 2> Persistence::marks_at(const Place& place) const {
    Digest own = plan_.spec.meaning;
    own.add(as_bytes(place.pipeline));
    const RowShape& shape = plan_.shape;  // an element file may change it
    for (const u32 words : {shape.keys, shape.sums, shape.maxima, shape.unions, shape.words}) {
        own.add(words);
    }
    std::array marks{own, own};
    marks[0].add(place.before);
    marks[1].add(place.after);
    return marks;
}

void Persistence::restore(const SavedTable& saved, std::string file) {
    Aggregates& table =
        *restored_.emplace_back(saved.label.start, std::make_unique<Aggregates>(plan_)).second;
    saved.merge_into(table, plan_);
    if (!file.empty()) {
        table.file = std::move(file);
        table.has_changed = false;
        table.saving =
            std::make_shared<std::atomic<TableStore::Outcome>>(TableStore::Outcome::done);
    }
}

void Persistence::finish_restoring(const Time& now) {
    for (auto& [start, table] : std::exchange(restored_, {})) {
        if (has_files() && !table->is_saved()) {
            save_at_once(*table, start);
        }
        schedule_.restore(start, now, std::move(table));
    }
}

void Persistence::begin_copy(Aggregates& table, Millis start) const {
    table.has_changed = false;
    table.saving = nullptr;
    if (table.file.empty() && has_files()) {
        table.file = fmt::format("{}-{:016x}", start, secret());
    }
}

void Persistence::save(Aggregates& table, Millis start, TableCopier copy) const {
    TableImage image{.blocks = std::move(copy.blocks)};
    {
        const std::scoped_lock lock(mutex_);
        image.label = label_;
    }
    image.label.start = start;
    // A step that has lost its `persist` keeps to the file too, or a successor would find both.
    table.saving = table.file.empty() ? store_->bequeath(std::move(image))
                                      : store_->save(table.file, std::move(image),
                                                     awaits_commits_ ? steady_nanoseconds() : 0);
}

void Persistence::save_at_once(Aggregates& table, Millis start) const {
    begin_copy(table, start);
    TableCopier copy(plan_);
    while (!copy.copy_some(table)) {
    }
    save(table, start, std::move(copy));
}

}  // namespace weir::process::aggregate
