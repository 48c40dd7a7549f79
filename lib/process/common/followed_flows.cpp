#include "process/common/followed_flows.hpp"

#include <algorithm>

namespace weir::process {
namespace {

/// The arrival of a file's flows, as the next run reads all of the file again.
constexpr u64 never_committed = ~u64{0};

}  // namespace

FollowedFlows::FollowedFlows(SavedTotals& saved, u32 worker, const Time& now,
                             CounterRegistry& counters)
    : saved_(saved),
      feed_(saved.feeds[worker]),
      now_(now),
      unsaved_(saved.has_journal
                   ? counters.group({"state"}).loss(
                         "unsaved_totals",
                         "Changes of flows' total counters that 'state_dir' could not take in "
                         "time, so that a crash just then would count their traffic twice")
                   : counters.group({}).unnamed()) {}

std::shared_ptr<FollowedFlows::Table> FollowedFlows::table_for(std::string_view place,
                                                               Millis lifetime) {
    std::shared_ptr<Table>& table = tables_[std::string(place)];
    if (!table) {
        table = std::make_shared<Table>(lifetime);
    }
    return table;
}

const SavedTotals::Entry* FollowedFlows::find_earlier(const Digest& key) const {
    if (!earlier_) [[likely]] {
        return nullptr;
    }
    const auto found = earlier_->find(key);
    return found != earlier_->end() && found->second.holds_at(now_.wall) ? &found->second : nullptr;
}

/// The journal copies it no more, and the change that follows may never be committed.
void FollowedFlows::take_over(Table::Entry& flow, const SavedTotals::Entry& earlier) {
    std::atomic_ref(earlier.is_taken).store(true, std::memory_order_relaxed);
    flow.value.totals = earlier.totals;
    end_change(flow);
}

InputCommits::Progress& FollowedFlows::commits_of(u32 input) {
    if (input >= commits_.size() || commits_[input] == nullptr) [[unlikely]] {
        commits_.resize(std::max<std::size_t>(commits_.size(), input + 1));
        commits_[input] = &saved_.commits.of(input);
    }
    return *commits_[input];
}

void FollowedFlows::append(std::vector<u8>& flows, const Table::Entry& flow,
                           const FlowTotals& totals) const {
    append_flow(flows, flow.key, totals, now_.wall + (flow.deadline - now_.steady));
}

void FollowedFlows::copy(std::vector<u8>& flows, const Table::Entry& flow) {
    const auto& [totals, superseded] = flow.value;
    if (flow.deadline <= now_.steady || totals.arrival == never_committed) {
        return;
    }
    if (totals.arrival != 0 && totals.arrival > commits_of(totals.input).committed) {
        append(flows, flow, superseded->committed);
        append(flows, flow, superseded->pending);
    }
    append(flows, flow, totals);
}

void FollowedFlows::remember_for(Millis span, std::atomic<Millis> InputCommits::Progress::* purpose,
                                 const record::Source& source) {
    std::atomic<Millis>& longest = commits_of(source.input).*purpose;
    for (Millis known = longest; known < span && !longest.compare_exchange_weak(known, span);) {
    }
}

void FollowedFlows::begin_change(Flow& flow, const record::Envelope& envelope, Millis lifetime) {
    const record::Source& source = *envelope.source;
    FlowTotals& totals = flow.totals;
    if (source.redelivery != record::Redelivery::uncommitted) [[likely]] {
        totals.arrival = source.redelivery == record::Redelivery::all ? never_committed : 0;
        return;
    }
    if (!flow.superseded) {
        flow.superseded = std::make_unique<Superseded>();
    }
    remember_for(lifetime, &InputCommits::Progress::flow_lifetime, source);
    const InputCommits::Progress& progress = commits_of(source.input);
    // In this order, as a commit ends before the next is pending.
    const u64 pending = progress.pending;
    const u64 committed = progress.committed;
    const u64 before = totals.input == source.input ? totals.arrival : 0;
    if (before <= committed) {
        flow.superseded->committed = totals;
    } else if (flow.superseded->pending.arrival <= committed) {
        flow.superseded->committed = flow.superseded->pending;
    }
    if (before <= std::max(pending, committed)) {
        flow.superseded->pending = totals;
    }
    totals.arrival = std::max(before, envelope.arrival);
    totals.input = source.input;
}

void FollowedFlows::end_change(const Table::Entry& flow) {
    if (!saved_.has_journal || flow.value.totals.arrival == never_committed) {
        return;
    }
    scratch_.clear();
    append(scratch_, flow, flow.value.totals);
    if (!feed_.flows.push(scratch_)) [[unlikely]] {
        ++unsaved_;
        feed_.has_overflowed.store(true, std::memory_order_release);
    }
    if (!saved_.is_in_use.load(std::memory_order_relaxed)) [[unlikely]] {
        saved_.is_in_use = true;
        saved_.is_in_use.notify_all();
    }
}

void FollowedFlows::keep_house() {
    if (earlier_ && now_.wall > saved_.expiry()) {
        saved_.discard(std::move(earlier_));
    }
    if (const u64 wanted = saved_.copies.load(std::memory_order_acquire); wanted != copy_) {
        copy_ = wanted;
        copying_ = tables_.begin();
        next_to_copy_ = 0;
    }
    feed_.copies.load(std::memory_order_relaxed) == copy_ ? expire_some() : copy_some();
}

/// It leaves half of the ring to the flows that change meanwhile.
void FollowedFlows::copy_some() {
    constexpr unsigned slice = 512;
    if (feed_.flows.is_half_full()) {
        return;
    }
    scratch_.clear();
    for (unsigned count = 0; count < slice && copying_ != tables_.end(); ++count) {
        if (const Table::Entry* flow = copying_->second->numbered(++next_to_copy_)) {
            copy(scratch_, *flow);
        } else {
            ++copying_;
            next_to_copy_ = 0;
        }
    }
    if (!scratch_.empty()) {
        feed_.flows.push(scratch_);
    }
    if (copying_ == tables_.end()) {
        feed_.copies.store(copy_, std::memory_order_release);
    }
}

/// A stage sees to its own table, so this is for those that have none.
void FollowedFlows::expire_some() {
    if (expiring_ == tables_.end()) {
        expiring_ = tables_.begin();
        return;
    }
    std::shared_ptr<Table>& table = expiring_->second;
    const bool has_stage = table.use_count() > 1;
    if (!has_stage && table->size() == 0) {
        saved_.discard(std::move(table));
        expiring_ = tables_.erase(expiring_);
    } else if (has_stage || !table->expire(now_.steady, [](auto& /*ended*/) {})) {
        ++expiring_;
    }
}

void FollowedFlows::leave() {
    for (const auto& [place, table] : tables_) {
        for (u32 number = 1; table->numbered(number) != nullptr; ++number) {
            copy(feed_.last_flows, *table->numbered(number));
        }
    }
}

}  // namespace weir::process
