#include "process/aggregate/clearance.hpp"

#include <algorithm>

namespace weir::process::aggregate {

void Clearance::begin(const Schedule::Closed& closed, bool is_to_be_kept, Millis now) {
    files_.clear();
    for (const std::unique_ptr<Aggregates>& table : closed.tables) {
        if (is_to_be_kept && !table->is_saved() && persistence_.goes_to_file(*table)) {
            persistence_.save_at_once(*table, closed.start);
        }
        if (!table->file.empty()) {
            files_.push_back(table->file);
        }
    }
    if (is_to_be_kept) {
        state_ = State::saving;
        patience_ends_ = now + minute;
    } else {
        retire(closed, now);
    }
}

/// A disk that hangs must not keep the totals from the collector. Early tables can come too fast
/// to wait for it without a file.
void Clearance::retire(const Schedule::Closed& closed, Millis now) {
    const bool needs_store = !files_.empty() || (persistence_.has_files() && closed.deadline != 0);
    retiring_ = needs_store ? persistence_.store().retire(
                                  files_, persistence_.awaits_commits() ? closed.closed_at : 0)
                            : nullptr;
    state_ = retiring_ ? State::retiring : State::may_leave;
    patience_ends_ = now + (10 * second);
}

/// Only once the files are safe, as all tables leave if one of them cannot be saved.
void Clearance::bequeath_rest(const Schedule::Closed& closed) const {
    for (const std::unique_ptr<Aggregates>& table : closed.tables) {
        if (!table->is_saved()) {
            persistence_.save_at_once(*table, closed.start);
        }
    }
}

Clearance::State Clearance::state(const Schedule::Closed& closed, Millis now) {
    if (state_ == State::saving) {
        const bool is_over = std::ranges::none_of(closed.tables, &Aggregates::is_being_saved);
        if (std::ranges::all_of(closed.tables, [this](const std::unique_ptr<Aggregates>& table) {
                return table->is_saved() || !persistence_.goes_to_file(*table);
            })) {
            bequeath_rest(closed);
            files_.clear();
            state_ = State::kept;
        } else if (is_over || now >= patience_ends_) {
            retire(closed, now);
        }
    }
    if (state_ == State::retiring && *retiring_ != TableStore::Outcome::pending) {
        state_ = State::may_leave;
    } else if (state_ == State::retiring && now >= patience_ends_) {
        persistence_.store().stop_waiting();
        state_ = State::may_leave;
    }
    return state_;
}

void Clearance::end() {
    if (!files_.empty()) {
        persistence_.store().remove(std::exchange(files_, {}));
    }
}

}  // namespace weir::process::aggregate
