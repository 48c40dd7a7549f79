// How a partition passes from one member to another. Brokers take no commit in some phases of a
// rebalance, so the group may assign a partition whose last owner has counted more than it could
// commit. Hence a member claims a partition in its commit before it reads, and releases it in its
// last commit, and the next owner waits for that.
#include <fmt/format.h>

#include <algorithm>
#include <string_view>
#include <utility>

#include "drivers/kafka/consumer.hpp"

namespace weir::drivers::kafka {
namespace {

constexpr Millis between_attempts = 100;
// Counted from the last sign of a rebalance. A member that has crashed releases nothing.
constexpr Millis wait_for_release = 5 * second;
constexpr Millis patience_to_leave = 15 * second;  // likewise

}  // namespace

void Consumer::on_rebalance(rd_kafka_t* handle, rd_kafka_resp_err_t event,
                            rd_kafka_topic_partition_list_t* partitions, void* opaque) {
    auto& self = Client::owner_of<Consumer>(opaque);
    // The protocol is null if librdkafka cannot tell it.
    const char* const protocol = rd_kafka_rebalance_protocol(handle);
    self.is_cooperative_ = protocol != nullptr && std::string_view(protocol) == "COOPERATIVE";
    self.is_settled_ = event == RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
    self.rebalanced_ = steady_millis();
    self.wait_until_ = self.rebalanced_ + wait_for_release;
    self.next_attempt_ = 0;
    if (!self.is_settled_) {
        self.give_up(*partitions);
        return;
    }
    for (const rd_kafka_topic_partition_t& each : items_of(*partitions)) {
        self.unclaimed_[each.partition] = RD_KAFKA_OFFSET_INVALID;
    }
    // The rebalance ends with this. Reading begins once they are claimed.
    self.assign(*list_of(self.input_.kafka.topic, {}));
}

/// Even the records of a lost partition have been counted. librdkafka loses a cooperative
/// assignment whenever a commit crosses a rebalance.
void Consumer::give_up(const rd_kafka_topic_partition_list_t& partitions) {
    const bool is_lost = rd_kafka_assignment_lost(client_->handle()) != 0;
    const bool was_paused = is_paused_;
    pause(false);
    if (!is_closing_ && !is_lost) {
        commit_all();
    }
    taken_ = take_all_offsets();
    Offsets begun;
    for (const rd_kafka_topic_partition_t& each : items_of(partitions)) {
        early_commits_ += is_lost && taken_.contains(each.partition) ? 1 : 0;
        owe(each.partition);
        if (unclaimed_.erase(each.partition) == 0) {
            begun[each.partition] = RD_KAFKA_OFFSET_INVALID;
        }
    }
    if (!is_lost) {
        release();
    }
    unassign(*list_of(input_.kafka.topic, begun));
    pause(was_paused);
}

void Consumer::owe(i32 partition) {
    read_.erase(partition);
    if (const auto held = held_.extract(partition)) {
        const auto taken = taken_.extract(partition);
        owed_[partition] = {.committed = held.mapped(),
                            .taken = taken ? std::optional(taken.mapped()) : std::nullopt};
    }
}

/// Not while the member joins, as a commit would then only start another rebalance.
void Consumer::advance_handover() {
    if (!is_settled_ || (owed_.empty() && unclaimed_.empty()) || steady_millis() < next_attempt_) {
        return;
    }
    if (release() && !unclaimed_.empty() && !queue_.is_stopped()) {
        claim();
    }
    next_attempt_ = steady_millis() + between_attempts;
}

bool Consumer::release() {
    Offsets owed;
    for (const auto& [partition, debt] : owed_) {
        owed[partition] = debt.taken.value_or(debt.committed);
    }
    const Partitions last = list_of(input_.kafka.topic, owed);
    if (owed.empty() || !fetch_commits(*last)) {
        return owed.empty();
    }
    const Partitions releases = list_of(input_.kafka.topic, {});
    for (const rd_kafka_topic_partition_t& each : items_of(*last)) {
        const Debt debt = owed_[each.partition];
        CommitNote note = note_of(each);
        if (note.holder != member_ && (note.holder != 0 || each.offset != debt.committed)) {
            if (debt.has_records() && note.releaser != member_) {
                count_uncommitted(each.partition);  // the next owner has given up waiting
            }
            owed_.erase(each.partition);
        } else if (debt.taken) {
            add_commit(*releases, each.partition, *debt.taken, &CommitNote::releaser);
        } else if (std::exchange(note.holder, 0) != 0) {
            add_to(*releases, input_.kafka.topic, each.partition, each.offset, note);
        }
    }
    if (!send_commits(*releases, owes_records())) {
        return false;
    }
    owed_.clear();
    if (taken_.empty() && !pending_) {
        progress_.committed = arrival_;
    }
    return true;
}

bool Consumer::owes_records() const {
    return std::ranges::any_of(owed_, [](const auto& each) { return each.second.has_records(); });
}

void Consumer::count_uncommitted(i32 partition) {
    ++uncommitted_partitions_;
    client_->report(fmt::format(
        "partition {} is given up uncommitted, so its next reader repeats records", partition));
}

/// All at once, as only a cooperative member can add to its assignment.
void Consumer::claim() {
    const Partitions commits = list_of(input_.kafka.topic, unclaimed_);
    if (!fetch_commits(*commits)) {
        wait_until_ = steady_millis() + wait_for_release;
        return;
    }
    const auto held_by_others = std::ranges::count_if(items_of(*commits), [this](const auto& each) {
        const u64 holder = note_of(each).holder;
        return holder != 0 && holder != member_;
    });
    if (held_by_others != 0 && steady_millis() < wait_until_) {
        return;
    }
    find_first_offsets(*commits);
    const Partitions claims = list_of(input_.kafka.topic, {});
    for (const rd_kafka_topic_partition_t& each : items_of(*commits)) {
        CommitNote note = note_of(each);
        note.releaser = std::exchange(note.holder, member_) == 0 ? note.releaser : 0;
        if (each.offset >= 0) {
            add_to(*claims, input_.kafka.topic, each.partition, each.offset, note);
        }
    }
    if (!send_commits(*claims, false)) {
        wait_until_ = steady_millis() + wait_for_release;
        return;
    }
    unreleased_partitions_ += static_cast<u64>(held_by_others);
    for (const rd_kafka_topic_partition_t& each : items_of(*commits)) {
        held_[each.partition] = each.offset;
    }
    unclaimed_.clear();
    const Partitions starts = choose_offsets(*commits);
    assign(*starts);
    if (is_paused_) {
        rd_kafka_pause_partitions(client_->handle(), starts.get());
    }
}

/// A commit may need the rebalance to end, for which this member must go on polling. Before
/// librdkafka 2.4, closing also hangs if a first cooperative assignment is waiting. Messages that
/// are dropped here are not committed, and so come again.
void Consumer::pay_debts_while(const std::function<bool()>& has_time) {
    const auto must_wait = [&] {
        return owes_records() && has_time() &&
               rd_kafka_fatal_error(client_->handle(), nullptr, 0) == RD_KAFKA_RESP_ERR_NO_ERROR;
    };
    pause(true);
    next_attempt_ = 0;
    for (bool goes_on = true; goes_on; goes_on = must_wait()) {
        advance_handover();
        while (rd_kafka_message_t* const message =
                   rd_kafka_consumer_poll(client_->handle(), must_wait() ? 20 : 0)) {
            rd_kafka_message_destroy(message);
        }
    }
}

void Consumer::leave(bool all_has_left) {
    is_closing_ = true;
    renew_notes();
    taken_ = take_all_offsets();
    if (!all_has_left) {
        for (const auto& [partition, next] : std::exchange(taken_, {})) {
            if (next > held_[partition]) {
                count_uncommitted(partition);
            }
        }
        arrival_ = progress_.committed;
    }
    while (!held_.empty()) {
        owe(held_.begin()->first);
    }
    pay_debts_while([this, began = steady_millis()] {
        const Millis now = steady_millis();
        return now < std::max(began, rebalanced_) + patience_to_leave && now < began + minute;
    });
    for (const auto& [partition, debt] : std::exchange(owed_, {})) {
        if (debt.has_records()) {
            count_uncommitted(partition);
        }
    }
    rd_kafka_consumer_close(client_->handle());
}

void Consumer::assign(rd_kafka_topic_partition_list_t& partitions) {
    check_change(is_cooperative_
                     ? code_of(rd_kafka_incremental_assign(client_->handle(), &partitions))
                     : rd_kafka_assign(client_->handle(), &partitions));
}

void Consumer::unassign(rd_kafka_topic_partition_list_t& partitions) {
    check_change(is_cooperative_
                     ? code_of(rd_kafka_incremental_unassign(client_->handle(), &partitions))
                     : rd_kafka_assign(client_->handle(), nullptr));
}

void Consumer::check_change(rd_kafka_resp_err_t error) {
    if (error != RD_KAFKA_RESP_ERR_NO_ERROR) {
        client_->report(fmt::format("cannot change partitions: {}", rd_kafka_err2str(error)));
    }
}

}  // namespace weir::drivers::kafka
