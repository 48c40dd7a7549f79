// librdkafka's lists of partitions.
#pragma once

#include <algorithm>
#include <cstring>
#include <map>
#include <memory>
#include <span>
#include <string>

#include "drivers/kafka/client.hpp"
#include "drivers/kafka/commit_note.hpp"

namespace weir::drivers::kafka {

struct FreePartitions {
    void operator()(rd_kafka_topic_partition_list_t* list) const {
        rd_kafka_topic_partition_list_destroy(list);
    }
};
using Partitions = std::unique_ptr<rd_kafka_topic_partition_list_t, FreePartitions>;

/// A plain request would wait for absent brokers for as long as the session lasts.
inline constexpr int brokers_patience = 3000;

inline std::span<rd_kafka_topic_partition_t> items_of(const rd_kafka_topic_partition_list_t& list) {
    return {list.elems, static_cast<std::size_t>(list.cnt)};
}

inline rd_kafka_resp_err_t first_error_in(const rd_kafka_topic_partition_list_t& list) {
    const auto items = items_of(list);
    const auto found = std::ranges::find_if(
        items, [](const auto& each) { return each.err != RD_KAFKA_RESP_ERR_NO_ERROR; });
    return found == items.end() ? RD_KAFKA_RESP_ERR_NO_ERROR : found->err;
}

/// Frees the outcome.
inline rd_kafka_resp_err_t code_of(rd_kafka_error_t* outcome) {
    const rd_kafka_resp_err_t code = rd_kafka_error_code(outcome);
    rd_kafka_error_destroy(outcome);
    return code;
}

/// The list must have that partition.
inline i64& offset_in(rd_kafka_topic_partition_list_t& list,
                      const rd_kafka_topic_partition_t& partition) {
    return rd_kafka_topic_partition_list_find(&list, partition.topic, partition.partition)->offset;
}

inline CommitNote note_of(const rd_kafka_topic_partition_t& commit) {
    return CommitNote::parse({static_cast<const char*>(commit.metadata), commit.metadata_size});
}

inline void add_to(rd_kafka_topic_partition_list_t& commits, const std::string& topic,
                   i32 partition, i64 offset, const CommitNote& note) {
    rd_kafka_topic_partition_t& item =
        *rd_kafka_topic_partition_list_add(&commits, topic.c_str(), partition);
    item.offset = offset;
    if (const std::string text = note.text(); !text.empty()) {
        item.metadata = strdup(text.c_str());  // the list frees it
        item.metadata_size = text.size();
    }
}

inline Partitions list_of(const std::string& topic, const std::map<i32, i64>& offsets) {
    Partitions list(rd_kafka_topic_partition_list_new(static_cast<int>(offsets.size())));
    for (const auto& [partition, offset] : offsets) {
        rd_kafka_topic_partition_list_add(list.get(), topic.c_str(), partition)->offset = offset;
    }
    return list;
}

}  // namespace weir::drivers::kafka
