#include "process/common/followed_flows.hpp"

namespace weir::process {
namespace {

/// The checkpoint of a file's flows, as the next run reads all of the file again.
constexpr u64 never_reached = ~u64{0};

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

void FollowedFlows::append(std::vector<u8>& flows, const Table::Entry& flow) const {
    if (flow.deadline > now_.steady && flow.value.checkpoint != never_reached) {
        append_flow(flows, flow.key, flow.value, now_.wall + (flow.deadline - now_.steady));
    }
}

void FollowedFlows::note_change(Table::Entry& flow, const record::Source& source) {
    switch (source.redelivery) {
    case record::Redelivery::none:
        flow.value.checkpoint = 0;
        break;
    case record::Redelivery::uncommitted:
        flow.value.checkpoint = saved_.next_checkpoint();
        feed_.checkpoint.store(flow.value.checkpoint, std::memory_order_release);
        break;
    case record::Redelivery::all:
        flow.value.checkpoint = never_reached;
        return;
    }
    if (!saved_.has_journal) {
        return;
    }
    scratch_.clear();
    append(scratch_, flow);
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
    if (feed_.flows.room() < ByteRing::capacity / 2) {
        return;
    }
    scratch_.clear();
    for (unsigned count = 0; count < slice && copying_ != tables_.end(); ++count) {
        if (const Table::Entry* flow = copying_->second->numbered(++next_to_copy_)) {
            append(scratch_, *flow);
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
            append(feed_.last_flows, *table->numbered(number));
        }
    }
}

}  // namespace weir::process
