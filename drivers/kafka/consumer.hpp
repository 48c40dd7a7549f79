#pragma once

#include <map>
#include <optional>
#include <set>
#include <thread>

#include "drivers/kafka/client.hpp"
#include "drivers/kafka/recall.hpp"
#include "runtime/io/input_queue.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::kafka {

/// One Kafka input: a member of a consumer group, and a thread that feeds the workers from it.
class Consumer final : public runtime::InputChannel {
public:
    /// Throws `ConfigError`.
    Consumer(runtime::ProcessContext& shared, runtime::Input& input);
    ~Consumer() override { Consumer::close(false); }

    static void check(const config::Input& input) { Client::check(input, setup_for(input)); }

    std::unique_ptr<runtime::Receiver> connect(u32 worker) override {
        return queue_.receiver(worker);
    }
    void start(runtime::Handover& inherited) override;

    /// Leaves the group, and first commits all if `all_has_left`.
    void close(bool all_has_left) override;

private:
    using Offsets = std::map<i32, i64>;  // the next to read, by partition

    /// Offsets on their way to a commit.
    struct Pending {
        Offsets offsets;
        u64 arrival = 0;  // of the last record that they cover
        runtime::InputQueue::Mark mark;
        std::optional<u64> checkpoint;
    };

    static Client::Setup setup_for(const config::Input& input);
    static void on_rebalance(rd_kafka_t* handle, rd_kafka_resp_err_t event,
                             rd_kafka_topic_partition_list_t* partitions, void* opaque);
    static void on_log(const rd_kafka_t* handle, int level, const char* facility, const char* text);

    void consume();
    void note_fatal_error();
    void take(const rd_kafka_message_t& message);
    Offsets take_all_offsets();
    void commit_all();
    void take_up(rd_kafka_topic_partition_list_t& partitions);
    Recall& recall_of(i32 partition);
    void pay_owed();
    void choose_offsets(rd_kafka_topic_partition_list_t& partitions);
    void fit_recalls_to_logs(rd_kafka_topic_partition_list_t& partitions, const Offsets& committed);
    /// Asks the group for the offsets and notes of these.
    bool fetch_commits(rd_kafka_topic_partition_list_t& partitions);
    void renew_notes();
    void give_up(const rd_kafka_topic_partition_list_t& partitions);
    void pause(bool is_paused);
    void advance_commit();
    /// With these, all records up to `arrival` are committed. Returns whether they were.
    bool commit(const Offsets& offsets, u64 arrival);

    runtime::ProcessContext& shared_;
    runtime::Input& owner_;
    const config::Input& input_ = owner_.config;
    process::InputCommits::Progress& progress_ = shared_.saved_totals.commits.of(owner_.slot);
    runtime::InputQueue queue_;
    CounterGroup& counters_;
    Counter& commits_ = counters_.counter("commits", "Successful commits of Kafka offsets");
    Counter& commit_errors_ = counters_.counter(
        "commit_errors", "Failed commits of Kafka offsets, after which records may be read twice");
    Counter& early_commits_ =
        counters_.counter("early_commits",
                          "Kafka offsets committed before their records had left Weir, because the "
                          "partition moved to another consumer");
    Counter& offset_resets_ = counters_.loss(
        "offset_resets",
        "Times that the Kafka brokers no longer had the next message of a partition");
    Counter& fatal_errors_ = counters_.loss(
        "fatal_errors",
        "Fatal Kafka errors, after which the input reads nothing until Weir is restarted");
    Counter& recalled_messages_ = counters_.counter(
        "recalled_messages",
        "Kafka messages that had been counted already, read again to learn their running totals");
    Counter& incomplete_recalls_ = counters_.loss(
        "incomplete_recalls",
        "Kafka partitions whose earlier messages could not all be read again, so that running "
        "totals may be counted twice");
    std::map<i32, Recall> recalls_;
    std::set<i32> read_;  // the partitions that have given a message since their assignment
    Millis noted_lifetime_ = 0;
    Offsets taken_;  // since the last that are pending
    Offsets owed_;   // of partitions that were given up while the brokers took no commit
    std::optional<Pending> pending_;
    Millis next_commit_ = 0;
    Millis next_hurry_ = 0;
    u64 arrival_ = 0;
    bool is_owed_late_ = false;  // others may have read on since
    bool is_paused_ = false;
    bool is_closing_ = false;
    std::optional<Client> client_;
    std::thread thread_;
};

}  // namespace weir::drivers::kafka
