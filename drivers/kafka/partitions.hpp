// librdkafka's lists of partitions.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <span>
#include <string>

#include "drivers/kafka/client.hpp"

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

inline bool has_no_errors(const rd_kafka_topic_partition_list_t& list) {
    return std::ranges::all_of(items_of(list), [](const rd_kafka_topic_partition_t& each) {
        return each.err == RD_KAFKA_RESP_ERR_NO_ERROR;
    });
}

inline Partitions list_of(const std::string& topic, const std::map<i32, i64>& offsets) {
    Partitions list(rd_kafka_topic_partition_list_new(static_cast<int>(offsets.size())));
    for (const auto& [partition, offset] : offsets) {
        rd_kafka_topic_partition_list_add(list.get(), topic.c_str(), partition)->offset = offset;
    }
    return list;
}

}  // namespace weir::drivers::kafka
