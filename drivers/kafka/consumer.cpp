#include "drivers/kafka/consumer.hpp"

#include <fmt/format.h>
#include <syslog.h>

#include <algorithm>
#include <chrono>
#include <string_view>
#include <utility>

#include "core/digest.hpp"
#include "core/text.hpp"
#include "ipfix/wire.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::kafka {
namespace {

Digest digest_of_key(const rd_kafka_message_t& message) {
    Digest digest = Digest::well_known();
    digest.add(static_cast<u64>(message.partition));
    digest.add(Bytes(static_cast<const u8*>(message.key), message.key_len));
    return digest;
}

/// Nothing unless a Weir has produced the message.
std::optional<Bytes> producer_of(const rd_kafka_message_t& message) {
    rd_kafka_headers_t* headers = nullptr;
    const void* producer = nullptr;
    std::size_t size = 0;
    const bool has_one =
        rd_kafka_message_headers(&message, &headers) == RD_KAFKA_RESP_ERR_NO_ERROR &&
        rd_kafka_header_get_last(headers, producer_header, &producer, &size) ==
            RD_KAFKA_RESP_ERR_NO_ERROR;
    return has_one ? std::optional(Bytes(static_cast<const u8*>(producer), size)) : std::nullopt;
}

/// Only the messages of one producer and key are in order, so those make a session.
u32 connection_of(std::optional<Bytes> producer, Digest key) {
    if (producer) {
        key.add(*producer);
    }
    return std::max(static_cast<u32>(key.low), 1U);
}

/// A commit as a whole fails only if it does for every partition.
rd_kafka_resp_err_t first_error_of(rd_kafka_event_t* reply) {
    const rd_kafka_resp_err_t error = rd_kafka_event_error(reply);
    const rd_kafka_topic_partition_list_t* const list = rd_kafka_event_topic_partition_list(reply);
    return error == RD_KAFKA_RESP_ERR_NO_ERROR && list != nullptr ? first_error_in(*list) : error;
}

/// Whether IPFIX or NetFlow v9 begins with data, whose template was then in an earlier message, or
/// has an options template, whose records later messages may need.
bool is_part_of_a_stream(Bytes message) {
    constexpr std::size_t netflow9_header_size = 20;
    const u16 version = message.size() < sizeof version ? 0 : load16(message.data());
    if (version != 9 && version != 10) {
        return false;
    }
    const u16 options_templates = version == 9 ? 1 : 3;
    const std::size_t first = version == 9 ? netflow9_header_size : ipfix::header_size;
    for (std::size_t at = first; at + ipfix::set_header_size <= message.size();
         at += std::max(load16(&message[at + 2]), ipfix::set_header_size)) {
        if (const u16 id = load16(&message[at]);
            id == options_templates || (at == first && id >= ipfix::first_template_id)) {
            return true;
        }
    }
    return false;
}

}  // namespace

Client::Setup Consumer::setup_for(const config::Input& input) {
    return {.type = RD_KAFKA_CONSUMER,
            .defaults = {{"client.id", "weir"},
                         {"group.id", input.kafka.group},
                         {"auto.offset.reset", "earliest"}},
            .fixed = {{"enable.auto.commit", "false"},
                      {"auto.commit.enable", "false"},
                      {"enable.partition.eof", "false"}},
            .adjust = [](rd_kafka_conf_t* settings) {
                rd_kafka_conf_set_rebalance_cb(settings, on_rebalance);
                rd_kafka_conf_set_log_cb(settings, on_log);
            }};
}

Consumer::Consumer(runtime::ProcessContext& shared, runtime::Input& input)
    : shared_(shared),
      owner_(input),
      queue_(shared.doorbells, runtime::InputQueue::Kind::stream, {input.slot}),
      counters_(input.add_counters()) {
    Client::check(input_, setup_for(input_));
}

/// It joins only now, as the input that it replaces must have left the group.
void Consumer::start(runtime::Handover& /*inherited*/) {
    client_.emplace(input_, setup_for(input_), counters_, this);
    rd_kafka_poll_set_consumer(client_->handle());
    const Partitions topics(rd_kafka_topic_partition_list_new(1));
    rd_kafka_topic_partition_list_add(topics.get(), input_.kafka.topic.c_str(),
                                      RD_KAFKA_PARTITION_UA);
    if (const rd_kafka_resp_err_t error = rd_kafka_subscribe(client_->handle(), topics.get());
        error != RD_KAFKA_RESP_ERR_NO_ERROR) {
        throw ConfigError(input_.where,
                          fmt::format("cannot subscribe: {}", rd_kafka_err2str(error)));
    }
    thread_ = runtime::start_side_thread("weir-consume", [this] { consume(); });
}

void Consumer::consume() {
    constexpr unsigned burst = 256;
    while (!queue_.is_stopped()) {
        pause(owner_.held_by != 0);
        // Polling must go on in a pause, or the group would take this member for dead. But it must
        // not end up in `put`, waiting for a worker that awaits a commit.
        const unsigned wanted = is_paused_ || queue_.has_room() ? burst : 0;
        if (wanted == 0) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
        for (unsigned count = 0; count < wanted; ++count) {
            rd_kafka_message_t* const message =
                rd_kafka_consumer_poll(client_->handle(), count == 0 ? 20 : 0);
            if (message == nullptr) {
                break;
            }
            message->err == RD_KAFKA_RESP_ERR_NO_ERROR
                ? take(*message)
                : client_->report(rd_kafka_message_errstr(message));
            rd_kafka_message_destroy(message);
            if (!is_paused_ && owner_.held_by != 0) {
                break;
            }
        }
        queue_.submit();
        advance_handover();
        advance_commit();
        progress_.has_more = pending_ || !taken_.empty() || owes_records();
        note_fatal_error();
    }
    // At the end of the process the workers flush, and `close` commits.
    if (!shared_.is_stopping && !queue_.is_abandoned()) {
        commit_all();
    }
    progress_.has_more = false;
    queue_.close();
    // The outputs may take longer to close than the next owner waits.
    if (owes_records()) {
        pay_debts_while([this] { return !queue_.is_abandoned(); });
    }
}

/// As when another member has its `group.instance.id`. Joining again would only fence that one.
void Consumer::note_fatal_error() {
    const rd_kafka_resp_err_t fatal = rd_kafka_fatal_error(client_->handle(), nullptr, 0);
    if (fatal != RD_KAFKA_RESP_ERR_NO_ERROR && fatal_errors_.value() == 0) {
        ++fatal_errors_;
        log::error(fmt::format("the Kafka input {} reads no more until Weir is restarted: {}",
                               input_.name, rd_kafka_err2str(fatal)));
    }
}

void Consumer::take(const rd_kafka_message_t& message) {
    Recall& recall = recall_of(message.partition);
    if (const std::optional<i64> skipped = recall.skipped_by(message.offset)) {
        recall.abandon();
        if (rd_kafka_seek(message.rkt, message.partition, *skipped, 0) ==
            RD_KAFKA_RESP_ERR_NO_ERROR) {
            return;
        }
    }
    // A message without a time has -1, and so counts as new.
    const bool is_recalled = recall.take(
        message.offset, std::min(static_cast<Millis>(rd_kafka_message_timestamp(&message, nullptr)),
                                 wall_millis()));
    recalled_messages_ += is_recalled && message.len != 0 ? 1 : 0;
    read_.insert(message.partition);
    taken_[message.partition] = message.offset + 1;
    arrival_ = std::max(arrival_ + 1, steady_nanoseconds());
    progress_.has_more = true;
    if (message.len != 0) {
        // A router keeps its key when its producer restarts, and so the worker that knows its
        // flows.
        const Digest key = digest_of_key(message);
        const Bytes payload(static_cast<const u8*>(message.payload), message.len);
        const std::optional<Bytes> producer = producer_of(message);
        needs_templates_ = needs_templates_ || (!producer && is_part_of_a_stream(payload));
        queue_.put(owner_.slot,
                   {.payload = payload,
                    .connection = connection_of(producer, key),
                    .has_sender = false,
                    .is_recalled = is_recalled,
                    .is_followed = is_recalled && recall.has_totals_of(message.offset),
                    .jumps = recall.jumps(),
                    .arrival = arrival_},
                   static_cast<u32>(key.low));
    }
}

void Consumer::pause(bool is_paused) {
    rd_kafka_topic_partition_list_t* assigned = nullptr;
    if (std::exchange(is_paused_, is_paused) != is_paused &&
        rd_kafka_assignment(client_->handle(), &assigned) == RD_KAFKA_RESP_ERR_NO_ERROR) {
        (is_paused ? rd_kafka_pause_partitions : rd_kafka_resume_partitions)(
            client_->handle(), Partitions(assigned).get());
    }
}

/// An interval that awaits a commit cannot wait for a checkpoint, which it may hold up itself.
void Consumer::advance_commit() {
    constexpr Millis pause_after_error = 200;
    renew_notes();
    if (steady_millis() >= next_hurry_ && progress_.is_awaited.exchange(false)) {
        const u64 errors = commit_errors_.value();
        commit(take_all_offsets(), arrival_);
        next_hurry_ = commit_errors_.value() == errors ? 0 : steady_millis() + pause_after_error;
    }
    if (!pending_ && !taken_.empty() && steady_millis() >= next_commit_) {
        pending_ = Pending{
            .offsets = std::exchange(taken_, {}), .arrival = arrival_, .mark = queue_.mark()};
        progress_.pending = arrival_;
        next_commit_ = steady_millis() + second;
    }
    if (pending_ && !pending_->checkpoint && queue_.has_passed(pending_->mark)) {
        pending_->checkpoint = shared_.checkpoints.request();
    }
    if (pending_ && pending_->checkpoint && shared_.checkpoints.is_reached(*pending_->checkpoint)) {
        const Pending reached = *std::exchange(pending_, std::nullopt);
        commit(reached.offsets, reached.arrival);
    }
}

/// Offsets that could not be committed are tried again with the next.
void Consumer::commit(const Offsets& offsets, u64 arrival) {
    const Partitions list = list_of(input_.kafka.topic, {});
    for (const auto& [partition, next] : offsets) {
        add_commit(*list, partition, next, &CommitNote::holder);
    }
    // A harmless request goes first. A commit that waited behind a request to rejoin would cost a
    // cooperative member its partitions, and one for absent brokers would hold up the close.
    const bool may_commit = offsets.empty() || fetch_commits(*list_of(input_.kafka.topic, offsets));
    commit_errors_ += may_commit ? 0 : 1;
    if (!may_commit || !send_commits(*list, true)) {
        taken_.insert(offsets.begin(), offsets.end());
        return;
    }
    for (const rd_kafka_topic_partition_t& each : items_of(*list)) {
        held_[each.partition] = each.offset;
    }
    if (!offsets.empty() && !owes_records()) {
        progress_.committed = std::max<u64>(progress_.committed, arrival);
    }
}

void Consumer::add_commit(rd_kafka_topic_partition_list_t& commits, i32 partition, i64 next,
                          u64 CommitNote::* role) {
    auto [offset, note] = recall_of(partition).commit(next, spans(), wall_millis());
    note.*role = member_;
    add_to(commits, input_.kafka.topic, partition, offset, note);
}

bool Consumer::send_commits(const rd_kafka_topic_partition_list_t& commits, bool has_records) {
    if (commits.cnt == 0) {
        return true;
    }
    rd_kafka_queue_t* const replies = rd_kafka_queue_new(client_->handle());
    rd_kafka_resp_err_t error =
        rd_kafka_commit_queue(client_->handle(), &commits, replies, nullptr, nullptr);
    if (error == RD_KAFKA_RESP_ERR_NO_ERROR) {
        rd_kafka_event_t* const reply = rd_kafka_queue_poll(replies, brokers_patience);
        error = reply == nullptr ? RD_KAFKA_RESP_ERR__TIMED_OUT : first_error_of(reply);
        rd_kafka_event_destroy(reply);
    }
    rd_kafka_queue_destroy(replies);
    const bool is_taken = error == RD_KAFKA_RESP_ERR_NO_ERROR;
    (is_taken ? commits_ : commit_errors_) += has_records ? 1 : 0;
    if (!is_taken && (has_records || error != RD_KAFKA_RESP_ERR_REBALANCE_IN_PROGRESS)) {
        client_->report(fmt::format("cannot commit offsets: {}", rd_kafka_err2str(error)));
    }
    return is_taken;
}

/// Open intervals leave early for this. What is still in Weir after a while is committed all the
/// same: it will leave unless Weir crashes, while the next reader would repeat it for certain.
void Consumer::commit_all() {
    queue_.submit();
    renew_notes();
    taken_ = take_all_offsets();  // so that one checkpoint covers all, even if its commit fails
    const u64 errors = commit_errors_.value();
    const Millis deadline = steady_millis() + (5 * second);
    const auto is_open = [&] {
        return (pending_ || !taken_.empty()) && commit_errors_.value() == errors;
    };
    while (is_open() && !queue_.is_abandoned() && steady_millis() < deadline) {
        next_commit_ = 0;
        advance_commit();
        if (pending_ && pending_->checkpoint) {
            shared_.checkpoints.hasten(*pending_->checkpoint);
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
    if (is_open() && !queue_.is_abandoned()) {
        ++early_commits_;
        commit(take_all_offsets(), arrival_);
    }
}

Consumer::Offsets Consumer::take_all_offsets() {
    Offsets all = std::exchange(taken_, {});
    if (pending_) {
        all.merge(std::exchange(pending_, std::nullopt)->offsets);
    }
    return all;
}

/// The seed of the running totals' keys is kept with them, and is secret.
Recall& Consumer::recall_of(i32 partition) {
    const auto known = recalls_.find(partition);
    if (known != recalls_.end()) [[likely]] {
        return known->second;
    }
    Digest reader = shared_.saved_totals.seed();
    reader.add(as_bytes(std::string_view("reader")));
    return recalls_.try_emplace(partition, static_cast<u32>(reader.low)).first->second;
}

Recall::Spans Consumer::spans() const {
    constexpr Millis longest_template_refresh = 35 * minute;  // Cisco's default is 30
    return {.totals = progress_.flow_lifetime,
            .context = std::max<Millis>(progress_.dedup_window,
                                        needs_templates_ ? longest_template_refresh : 0)};
}

/// The first running total may reach its step only after its offset is committed.
void Consumer::renew_notes() {
    if (const Recall::Spans now = spans(); std::exchange(noted_spans_, now) != now) {
        for (const i32 partition : read_) {
            taken_.try_emplace(partition, recall_of(partition).next().value_or(0));
        }
    }
}

/// When retention has overtaken the group, librdkafka skips ahead and says so only in its log. That
/// line always comes from its main thread.
void Consumer::on_log(const rd_kafka_t* handle, int level, const char* facility, const char* text) {
    if (level == LOG_WARNING && std::string_view(facility) == "OFFSET") {
        auto& self = Client::owner_of<Consumer>(rd_kafka_opaque(handle));
        ++self.offset_resets_;
        log::warning(fmt::format("the Kafka input {} has skipped or repeats messages: {}",
                                 self.input_.name, printable(text)));
    }
}

void Consumer::close(bool all_has_left) {
    if (!thread_.joinable()) {
        return;
    }
    queue_.abandon();
    thread_.join();
    leave(all_has_left);
    client_.reset();
}

}  // namespace weir::drivers::kafka
