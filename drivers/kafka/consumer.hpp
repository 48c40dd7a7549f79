#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <thread>

#include "core/digest.hpp"
#include "drivers/kafka/client.hpp"
#include "drivers/kafka/partitions.hpp"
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

    /// Of a partition that is given up, and not yet released.
    struct Debt {
        i64 committed = 0;
        std::optional<i64> taken;

        bool has_records() const { return taken && *taken > committed; }
    };

    static Client::Setup setup_for(const config::Input& input);
    static void on_rebalance(rd_kafka_t* handle, rd_kafka_resp_err_t event,
                             rd_kafka_topic_partition_list_t* partitions, void* opaque);
    static void on_log(const rd_kafka_t* handle, int level, const char* facility, const char* text);

    void consume();
    void note_fatal_error();
    void take(const rd_kafka_message_t& message);
    void pause(bool is_paused);
    Recall& recall_of(i32 partition);
    Recall::Spans spans() const;
    void renew_notes();
    Offsets take_all_offsets();
    void advance_commit();
    void commit_all();
    /// With these, all records up to `arrival` are committed.
    void commit(const Offsets& offsets, u64 arrival);
    void add_commit(rd_kafka_topic_partition_list_t& commits, i32 partition, i64 next,
                    u64 CommitNote::* role);
    /// Returns whether the brokers took them all. Only those with records count as commits.
    bool send_commits(const rd_kafka_topic_partition_list_t& commits, bool has_records);

    // consumer_rebalance.cpp
    void give_up(const rd_kafka_topic_partition_list_t& partitions);
    void owe(i32 partition);
    void advance_handover();
    /// Returns whether nothing is owed any more.
    bool release();
    bool owes_records() const;
    void count_uncommitted(i32 partition);
    void claim();
    void pay_debts_while(const std::function<bool()>& has_time);
    void leave(bool all_has_left);
    void assign(rd_kafka_topic_partition_list_t& partitions);
    void unassign(rd_kafka_topic_partition_list_t& partitions);
    void check_change(rd_kafka_resp_err_t error);

    // consumer_offsets.cpp
    /// Asks the group for the offsets and notes of these.
    bool fetch_commits(rd_kafka_topic_partition_list_t& partitions);
    Partitions ask_for_edges(const Offsets& partitions, i64 edge);
    void find_first_offsets(rd_kafka_topic_partition_list_t& commits);
    Partitions choose_offsets(const rd_kafka_topic_partition_list_t& commits);
    void fit_recalls_to_logs(rd_kafka_topic_partition_list_t& starts, const Offsets& committed);

    runtime::ProcessContext& shared_;
    runtime::Input& owner_;
    const config::Input& input_ = owner_.config;
    process::InputCommits::Progress& progress_ = shared_.saved_totals.commits.of(owner_.slot);
    runtime::InputQueue queue_;
    CounterGroup& counters_;
    Counter& commits_ = counters_.counter("commits", "Successful commits of Kafka offsets");
    Counter& commit_errors_ = counters_.counter(
        "commit_errors", "Failed commits of Kafka offsets, which are tried again");
    Counter& uncommitted_partitions_ = counters_.loss(
        "uncommitted_partitions",
        "Kafka partitions that were given up without their last commit, so that records are "
        "counted twice");
    Counter& unreleased_partitions_ = counters_.counter(
        "unreleased_partitions",
        "Kafka partitions taken over without word from their last consumer, as after its crash");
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
        "totals may be counted twice or sampling rates be missing");
    std::map<i32, Recall> recalls_;
    std::set<i32> read_;  // the partitions that have given a message since their assignment
    Recall::Spans noted_spans_;
    bool needs_templates_ = false;  // or options records, of earlier messages
    const u64 member_ = secret() | 1;
    Offsets unclaimed_;  // assigned by the group, and not yet read
    Offsets held_;       // claimed, with their last commits
    Offsets taken_;      // since the last that are pending
    std::map<i32, Debt> owed_;
    std::optional<Pending> pending_;
    Millis next_commit_ = 0;
    Millis next_hurry_ = 0;
    Millis next_attempt_ = 0;  // at a claim or a release
    Millis wait_until_ = 0;    // for the release of the unclaimed
    Millis rebalanced_ = 0;
    u64 arrival_ = 0;
    bool is_settled_ = false;  // the last that the group has said is an assignment
    bool is_cooperative_ = false;
    bool is_paused_ = false;
    bool is_closing_ = false;
    std::optional<Client> client_;
    std::thread thread_;
};

}  // namespace weir::drivers::kafka
