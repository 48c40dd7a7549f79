// How a consumer gives up partitions, and where it begins those that it gains.
#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <string_view>
#include <utility>

#include "drivers/kafka/consumer.hpp"
#include "drivers/kafka/partitions.hpp"

namespace weir::drivers::kafka {

/// Even the records of a lost partition have been counted. librdkafka loses a cooperative
/// assignment whenever a commit crosses a rebalance.
void Consumer::give_up(const rd_kafka_topic_partition_list_t& partitions) {
    const bool is_lost = rd_kafka_assignment_lost(client_->handle()) != 0;
    if (!is_closing_ && !is_lost) {
        commit_all();
    }
    taken_ = take_all_offsets();
    for (const rd_kafka_topic_partition_t& each : items_of(partitions)) {
        read_.erase(each.partition);
        if (auto offset = taken_.extract(each.partition); offset && !is_closing_) {
            owed_.insert(std::move(offset));
            is_owed_late_ |= is_lost;
            early_commits_ += is_lost ? 1 : 0;
        }
    }
}

/// Brokers take no commit in some phases of a rebalance. So each member makes up for that when the
/// group has settled, and leaves the others a moment to do so before it asks where to begin.
void Consumer::take_up(rd_kafka_topic_partition_list_t& partitions) {
    pay_owed();
    if (partitions.cnt != 0 && !is_closing_) {
        std::this_thread::sleep_for(std::chrono::milliseconds(500));
        choose_offsets(partitions);
    }
}

/// With cooperative assignment, the group settles only at the second call.
void Consumer::pay_owed() {
    if (is_owed_late_ && !owed_.empty()) {
        const Partitions commits = list_of(input_.kafka.topic, owed_);
        if (!fetch_commits(*commits)) {
            return;
        }
        for (const rd_kafka_topic_partition_t& last : items_of(*commits)) {
            if (last.offset >= owed_[last.partition]) {
                owed_.erase(last.partition);
            }
        }
    }
    const Offsets own = taken_;
    is_owed_late_ = !commit(owed_, own.empty() && !pending_ ? arrival_ : 0);
    taken_ = own;
    if (!is_owed_late_) {
        owed_.clear();
    }
}

bool Consumer::fetch_commits(rd_kafka_topic_partition_list_t& partitions) {
    constexpr int attempts = 10;
    for (int left = attempts; left > 0 && !queue_.is_stopped(); --left) {
        if (rd_kafka_committed(client_->handle(), &partitions, brokers_patience) ==
                RD_KAFKA_RESP_ERR_NO_ERROR &&
            has_no_errors(partitions)) {
            return true;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(100));
    }
    return false;
}

/// A partition begins at its committed offset, unless it is recalled, or this member has read on.
void Consumer::choose_offsets(rd_kafka_topic_partition_list_t& partitions) {
    const Partitions commits(rd_kafka_topic_partition_list_copy(&partitions));
    const bool has_commits = fetch_commits(*commits);
    Offsets recalled;
    for (std::size_t at = 0; at < items_of(partitions).size(); ++at) {
        const rd_kafka_topic_partition_t& last = items_of(*commits)[at];
        i64& first = items_of(partitions)[at].offset;
        Recall& recall = recall_of(last.partition);
        auto owed = owed_.extract(last.partition);
        if (!has_commits) {
            recall.abandon();
            incomplete_recalls_ += queue_.is_stopped() ? 0 : 1;
        } else if (const std::optional<i64> from = recall.begin(
                       last.offset, {static_cast<const char*>(last.metadata), last.metadata_size},
                       wall_millis())) {
            first = *from;
            recalled[last.partition] = last.offset;
        } else if (owed && owed.mapped() > last.offset) {
            first = owed.mapped();
            taken_.insert(std::move(owed));
        }
    }
    fit_recalls_to_logs(partitions, recalled);
}

/// A recall must not begin at a deleted message, as `auto.offset.reset` may then stop the
/// partition. If the brokers do not answer, it is tried as it is.
void Consumer::fit_recalls_to_logs(rd_kafka_topic_partition_list_t& partitions,
                                   const Offsets& committed) {
    // Before librdkafka 2.3, the call for watermarks ignores its timeout.
    const auto ask = [&](i64 edge) {
        Partitions list = list_of(input_.kafka.topic, committed);
        std::ranges::for_each(items_of(*list), [&](auto& each) { each.offset = edge; });
        const bool has_answer =
            list->cnt != 0 &&
            rd_kafka_offsets_for_times(client_->handle(), list.get(), brokers_patience) ==
                RD_KAFKA_RESP_ERR_NO_ERROR &&
            has_no_errors(*list);
        return has_answer ? std::move(list) : nullptr;
    };
    const Partitions beginnings = ask(RD_KAFKA_OFFSET_BEGINNING);
    const Partitions ends = beginnings ? ask(RD_KAFKA_OFFSET_END) : nullptr;
    for (int at = 0; ends && at < ends->cnt; ++at) {
        const auto find = [&](rd_kafka_topic_partition_list_t& list) -> i64& {
            return rd_kafka_topic_partition_list_find(&list, input_.kafka.topic.c_str(),
                                                      ends->elems[at].partition)
                ->offset;
        };
        const i64 last = committed.at(ends->elems[at].partition);
        i64& first = find(partitions);
        incomplete_recalls_ += first < find(*beginnings) ? 1 : 0;
        first = std::max(first, find(*beginnings));
        if (first >= last || last > find(*ends)) {
            first = RD_KAFKA_OFFSET_STORED;
            recall_of(ends->elems[at].partition).abandon();
        }
    }
}

void Consumer::on_rebalance(rd_kafka_t* handle, rd_kafka_resp_err_t event,
                            rd_kafka_topic_partition_list_t* partitions, void* opaque) {
    auto& self = Client::owner_of<Consumer>(opaque);
    const bool gains = event == RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
    const bool was_paused = self.is_paused_;
    self.pause(false);
    gains ? self.take_up(*partitions) : self.give_up(*partitions);
    rd_kafka_resp_err_t error = RD_KAFKA_RESP_ERR_NO_ERROR;
    // The protocol is null if librdkafka cannot tell it.
    if (const char* const protocol = rd_kafka_rebalance_protocol(handle);
        protocol != nullptr && std::string_view(protocol) == "COOPERATIVE") {
        rd_kafka_error_t* const outcome =
            (gains ? rd_kafka_incremental_assign : rd_kafka_incremental_unassign)(handle,
                                                                                  partitions);
        error = rd_kafka_error_code(outcome);
        rd_kafka_error_destroy(outcome);
    } else {
        error = rd_kafka_assign(handle, gains ? partitions : nullptr);
    }
    if (error != RD_KAFKA_RESP_ERR_NO_ERROR) {
        self.client_->report(fmt::format("cannot change partitions: {}", rd_kafka_err2str(error)));
    }
    self.pause(was_paused && gains);
}

}  // namespace weir::drivers::kafka
