// Where a consumer begins to read the partitions that it has claimed.
#include <algorithm>
#include <array>
#include <string_view>

#include "drivers/kafka/consumer.hpp"

namespace weir::drivers::kafka {

bool Consumer::fetch_commits(rd_kafka_topic_partition_list_t& partitions) {
    rd_kafka_resp_err_t error =
        rd_kafka_committed(client_->handle(), &partitions, brokers_patience);
    error = error == RD_KAFKA_RESP_ERR_NO_ERROR ? first_error_in(partitions) : error;
    if (error != RD_KAFKA_RESP_ERR_NO_ERROR) {
        client_->report(std::string("cannot get the committed offsets: ") +
                        rd_kafka_err2str(error));
    }
    return error == RD_KAFKA_RESP_ERR_NO_ERROR;
}

/// Null if the brokers do not answer. Before librdkafka 2.3, the call for watermarks ignores its
/// timeout.
Partitions Consumer::ask_for_edges(const Offsets& partitions, i64 edge) {
    Partitions list = list_of(input_.kafka.topic, partitions);
    std::ranges::for_each(items_of(*list), [&](auto& each) { each.offset = edge; });
    const bool has_answer =
        list->cnt != 0 &&
        rd_kafka_offsets_for_times(client_->handle(), list.get(), brokers_patience) ==
            RD_KAFKA_RESP_ERR_NO_ERROR &&
        first_error_in(*list) == RD_KAFKA_RESP_ERR_NO_ERROR;
    return has_answer ? std::move(list) : nullptr;
}

/// A claim needs an offset, so this does what `auto.offset.reset` would. If it cannot, a new
/// partition goes unclaimed until its first commit.
void Consumer::find_first_offsets(rd_kafka_topic_partition_list_t& commits) {
    std::array<char, 16> value{};
    std::size_t size = value.size();
    rd_kafka_conf_get(rd_kafka_conf(client_->handle()), "auto.offset.reset", value.data(), &size);
    const std::string_view reset = value.data();
    Offsets fresh;
    for (const rd_kafka_topic_partition_t& each : items_of(commits)) {
        if (each.offset < 0 && (reset == "smallest" || reset == "largest")) {
            fresh[each.partition] = each.offset;
        }
    }
    if (const Partitions edges = ask_for_edges(
            fresh, reset == "smallest" ? RD_KAFKA_OFFSET_BEGINNING : RD_KAFKA_OFFSET_END)) {
        for (const rd_kafka_topic_partition_t& each : items_of(*edges)) {
            offset_in(commits, each) = each.offset;
        }
    }
}

/// A partition begins at its committed offset, unless it is recalled.
Partitions Consumer::choose_offsets(const rd_kafka_topic_partition_list_t& commits) {
    Offsets starts;
    Offsets recalled;
    for (const rd_kafka_topic_partition_t& last : items_of(commits)) {
        const std::optional<i64> from =
            recall_of(last.partition).begin(last.offset, note_of(last), wall_millis());
        starts[last.partition] = from.value_or(RD_KAFKA_OFFSET_STORED);
        if (from) {
            recalled[last.partition] = last.offset;
        }
    }
    Partitions list = list_of(input_.kafka.topic, starts);
    fit_recalls_to_logs(*list, recalled);
    return list;
}

/// A recall must not begin at a deleted message, as `auto.offset.reset` may then stop the
/// partition. If the brokers do not answer, it is tried as it is.
void Consumer::fit_recalls_to_logs(rd_kafka_topic_partition_list_t& starts,
                                   const Offsets& committed) {
    const Partitions beginnings = ask_for_edges(committed, RD_KAFKA_OFFSET_BEGINNING);
    const Partitions ends = beginnings ? ask_for_edges(committed, RD_KAFKA_OFFSET_END) : nullptr;
    if (!ends) {
        return;
    }
    for (const rd_kafka_topic_partition_t& end : items_of(*ends)) {
        const i64 last = committed.at(end.partition);
        const i64 beginning = offset_in(*beginnings, end);
        i64& first = offset_in(starts, end);
        incomplete_recalls_ += first < beginning ? 1 : 0;
        first = std::max(first, beginning);
        if (first >= last || last > end.offset) {
            first = RD_KAFKA_OFFSET_STORED;
            recall_of(end.partition).abandon();
        }
    }
}

}  // namespace weir::drivers::kafka
