#include "drivers/kafka/producer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <deque>
#include <optional>
#include <ranges>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/digest.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/kafka/client.hpp"
#include "runtime/process_context.hpp"

namespace weir::drivers::kafka {
namespace {

Client::Setup producer_setup() {
    return {.type = RD_KAFKA_PRODUCER,
            .defaults = {{"client.id", "weir"}, {"message.timeout.ms", "0"}},
            .fixed = {{"enable.idempotence", "true"}, {"delivery.report.only.error", "false"}}};
}

class Producer final : public runtime::Transport {
public:
    Producer(runtime::Output& output, const format::Encoder& encoder)
        : output_(output.config), counters_(output.add_counters()), encoder_(encoder) {
        start();
    }

    ~Producer() override { close(false); }

    /// After a fatal error an idempotent producer is of no more use. After any other that is not
    /// the message's own, the order is lost. Either way another producer starts over with what is
    /// unconfirmed.
    State maintain() override {
        if (!client_) {
            restart_if_due();
            return State::down;
        }
        rd_kafka_poll(client_->handle(), 0);
        const rd_kafka_resp_err_t fatal = rd_kafka_fatal_error(client_->handle(), nullptr, 0);
        if (fatal != RD_KAFKA_RESP_ERR_NO_ERROR || failure_ != RD_KAFKA_RESP_ERR_NO_ERROR) {
            if (!std::exchange(is_failed_, true)) {
                client_->report(
                    rd_kafka_err2str(fatal != RD_KAFKA_RESP_ERR_NO_ERROR ? fatal : failure_));
            } else {
                restart_if_due();
            }
            return State::down;
        }
        if (!too_large_.empty() && unreported_ == 0) {
            narrow();
        }
        if (!client_) {
            return State::down;
        }
        produce_waiting();
        return std::exchange(is_fresh_, false) ? State::fresh : State::open;
    }

    bool is_reachable() const override { return client_ && !client_->are_all_brokers_down; }

    bool is_ready() const override {
        constexpr u64 most_in_flight = 16 << 20;
        return unsent_.empty() && too_large_.empty() && failure_ == RD_KAFKA_RESP_ERR_NO_ERROR &&
               octets_in_flight_ < most_in_flight;
    }

    format::Encoded& buffer() override {
        waiting_.clear();
        return waiting_;
    }

    void send() override {
        Flight& flight = flights_.emplace_back();
        flight.octets = waiting_.octets.size();
        flight.open_parts = waiting_.pieces.size();
        flight.tokens.assign(flight.open_parts, &flight);
        octets_in_flight_ += flight.octets;
        std::string_view keys = waiting_.keys;
        Bytes values = waiting_.octets;
        for (std::size_t index = 0; index < waiting_.pieces.size(); ++index) {
            const format::Piece& piece = waiting_.pieces[index];
            const std::string_view key = keys.substr(0, piece.key_size);
            const Bytes value = values.first(piece.size);
            if (!unsent_.empty() || value.size() > largest_value_ ||
                !produce(key, value, flight.tokens[index])) {
                unsent_.push_back(
                    {std::string(key), {value.begin(), value.end()}, &flight.tokens[index]});
            }
            keys.remove_prefix(key.size());
            values = values.subspan(value.size());
        }
        produce_waiting();
    }

    std::optional<Receipt> take_receipt() override {
        if (flights_.empty() || flights_.front().open_parts != 0) {
            return std::nullopt;
        }
        Receipt receipt = std::move(flights_.front().refused);
        std::ranges::sort(receipt);
        receipt.erase(std::ranges::unique(receipt).begin(), receipt.end());
        octets_in_flight_ -= flights_.front().octets;
        flights_.pop_front();
        return receipt;
    }

    /// To start or end a producer can take as long as to resolve its brokers' names.
    runtime::IoWait awaited(Millis now) const override {
        return {.until = now + (too_large_.empty() ? 100 : 1), .blocks_on = runtime::IoWait::kafka};
    }

    bool close(bool /*is_all_confirmed*/) override {
        if (client_) {
            rd_kafka_purge(client_->handle(), RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
            rd_kafka_poll(client_->handle(), 0);
            client_.reset();
        }
        return true;
    }

private:
    /// What one call of `send` has become.
    struct Flight {
        std::vector<Flight*> tokens;  // one for each piece, whose report brings back its address
        Receipt refused;
        u64 open_parts = 0;  // of those pieces, as one may be split
        u64 octets = 0;
    };

    /// A piece, or a part of one, that librdkafka does not have.
    struct Part {
        std::string key;
        std::vector<u8> value;
        Flight** token;
    };

    /// It can fail where the first start did not, as while a certificate is being replaced.
    void restart_if_due() {
        try {
            if (steady_millis() >= restart_at_) {
                start();
            }
        } catch (const ConfigError& error) {
            log::error(error.what());
        }
    }

    void start() {
        restart_at_ = steady_millis() + (10 * second);
        close(false);
        flights_.clear();
        unsent_.clear();
        too_large_.clear();
        octets_in_flight_ = 0;
        name_ = fmt::format("{:016x}", secret());
        is_fresh_ = true;
        is_failed_ = false;
        failure_ = RD_KAFKA_RESP_ERR_NO_ERROR;
        connect();
    }

    void connect() {
        unreported_ = 0;
        Client::Setup setup = producer_setup();
        setup.adjust = [this](rd_kafka_conf_t* settings) {
            rd_kafka_conf_set_dr_msg_cb(settings, on_delivery);
            if (encoder_.keying().keys_are_partitions) {
                rd_kafka_topic_conf_set_partitioner_cb(
                    rd_kafka_conf_get_default_topic_conf(settings), by_bucket);
            }
            if (batch_size_ != no_limit) {
                rd_kafka_conf_set(settings, "batch.size", std::to_string(batch_size_).c_str(),
                                  nullptr, 0);
            }
        };
        client_.emplace(output_, setup, counters_, this);
    }

    /// The brokers do not tell their limit, and it holds for a whole batch, which librdkafka never
    /// splits. So batches get smaller until a message that is refused must have been alone, and
    /// then that is split. Only one that cannot be is given up.
    void narrow() {
        const std::size_t batch = batch_size_;
        std::vector<Part> refused = std::exchange(too_large_, {});
        for (Part& part : std::views::reverse(refused)) {
            const std::size_t size = part.value.size();
            const bool was_alone = size > batch / 2 || batch <= smallest_batch;
            if (!was_alone) {
                batch_size_ = std::max(smallest_batch, std::min<std::size_t>(batch / 4, 256 << 10));
            } else if (encoder_.split(part.value).empty()) {
                refuse(*part.token, RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE);
                continue;
            } else {
                largest_value_ = std::min(largest_value_, size - (size / 4));
                batch_size_ = std::max(smallest_batch, std::min(batch_size_, largest_value_));
            }
            unsent_.push_front(std::move(part));
        }
        if (batch_size_ != batch) {
            log::warning(
                fmt::format("the Kafka broker of output {} refuses messages as too large, so they "
                            "are sent again in batches of at most {} octets",
                            output_.name, batch_size_));
            client_.reset();
            try {
                connect();
            } catch (const ConfigError& error) {
                log::error(error.what());
            }
        }
    }

    static i32 by_bucket(const rd_kafka_topic_t* /*topic*/, const void* key, std::size_t size,
                         i32 partitions, void* /*of_topic*/, void* /*of_message*/) {
        return static_cast<i32>(parse_unsigned({static_cast<const char*>(key), size}).value_or(0) %
                                static_cast<u64>(partitions));
    }

    static void on_delivery(rd_kafka_t* /*handle*/, const rd_kafka_message_t* message,
                            void* opaque) {
        auto& self = Client::owner_of<Producer>(opaque);
        --self.unreported_;
        self.settle({static_cast<const char*>(message->key), message->key_len},
                    {static_cast<const u8*>(message->payload), message->len},
                    *static_cast<Flight**>(message->_private), message->err);
    }

    /// What is given up along with the producer stays unconfirmed.
    void settle(std::string_view key, Bytes value, Flight*& token, rd_kafka_resp_err_t error) {
        if (error == RD_KAFKA_RESP_ERR__PURGE_QUEUE || error == RD_KAFKA_RESP_ERR__PURGE_INFLIGHT ||
            (error != RD_KAFKA_RESP_ERR_NO_ERROR &&
             rd_kafka_fatal_error(client_->handle(), nullptr, 0) != RD_KAFKA_RESP_ERR_NO_ERROR)) {
            return;
        }
        switch (error) {
        case RD_KAFKA_RESP_ERR_NO_ERROR:
            client_->are_all_brokers_down = false;
            --token->open_parts;
            break;
        case RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE:
        case RD_KAFKA_RESP_ERR_RECORD_LIST_TOO_LARGE:
            too_large_.push_back({std::string(key), {value.begin(), value.end()}, &token});
            break;
        case RD_KAFKA_RESP_ERR_INVALID_RECORD:
        case RD_KAFKA_RESP_ERR_INVALID_MSG:
        case RD_KAFKA_RESP_ERR__MSG_TIMED_OUT:
            refuse(token, error);
            break;
        default:
            // A missing topic or right can be mended, and the messages wait for that.
            failure_ = error;
        }
    }

    /// If it is only a part, all of its piece counts as dropped.
    void refuse(Flight*& token, rd_kafka_resp_err_t error) {
        token->refused.push_back(static_cast<u32>(&token - token->tokens.data()));
        --token->open_parts;
        client_->report(fmt::format("the broker refused a message: {}", rd_kafka_err2str(error)));
    }

    /// False if librdkafka's queue is full, or an earlier message is to go again.
    bool produce(std::string_view key, Bytes value, Flight*& token) {
        if (!client_ || !too_large_.empty()) {
            return false;
        }
        // Before 2.12, a header of librdkafka's own making is freed twice if the topic is refused.
        rd_kafka_headers_t* const headers = is_numbered_ ? rd_kafka_headers_new(1) : nullptr;
        if (headers != nullptr) {
            rd_kafka_header_add(headers, producer_header, -1, name_.data(), std::ssize(name_));
        }
        const std::array<rd_kafka_vu_t, 6> parts{{
            {.vtype = RD_KAFKA_VTYPE_TOPIC, .u = {.cstr = output_.kafka.topic.c_str()}},
            {.vtype = RD_KAFKA_VTYPE_MSGFLAGS, .u = {.i = RD_KAFKA_MSG_F_COPY}},
            {.vtype = RD_KAFKA_VTYPE_KEY,
             .u = {.mem = {.ptr = const_cast<char*>(key.data()), .size = key.size()}}},
            {.vtype = RD_KAFKA_VTYPE_VALUE,
             .u = {.mem = {.ptr = const_cast<u8*>(value.data()), .size = value.size()}}},
            {.vtype = RD_KAFKA_VTYPE_OPAQUE, .u = {.ptr = static_cast<void*>(&token)}},
            {.vtype = RD_KAFKA_VTYPE_HEADERS, .u = {.headers = headers}},
        }};
        rd_kafka_error_t* const error =
            rd_kafka_produceva(client_->handle(), parts.data(), parts.size());
        if (error == nullptr) {
            ++unreported_;
            return true;
        }
        if (headers != nullptr) {
            rd_kafka_headers_destroy(headers);  // only a message that is taken takes them along
        }
        const rd_kafka_resp_err_t code = rd_kafka_error_code(error);
        rd_kafka_error_destroy(error);
        if (code != RD_KAFKA_RESP_ERR__QUEUE_FULL) {
            settle(key, value, token, code);
        }
        return code != RD_KAFKA_RESP_ERR__QUEUE_FULL;
    }

    void produce_waiting() {
        while (!unsent_.empty()) {
            Part& next = unsent_.front();
            std::vector<std::vector<u8>> halves = next.value.size() > largest_value_
                                                      ? encoder_.split(next.value)
                                                      : decltype(halves)();
            if (!halves.empty()) {
                Part first{next.key, std::move(halves.front()), next.token};
                next.value = std::move(halves.back());
                ++(*next.token)->open_parts;
                ++splits_;
                unsent_.push_front(std::move(first));
            } else if (produce(next.key, next.value, *next.token)) {
                unsent_.pop_front();
            } else {
                return;
            }
        }
    }

    static constexpr std::size_t no_limit = ~std::size_t{0};
    static constexpr std::size_t smallest_batch = 512;

    const config::Output& output_;
    CounterGroup& counters_;
    const format::Encoder& encoder_;
    const bool is_numbered_ = encoder_.keying().is_numbered;
    Counter& splits_ = counters_.counter(
        "split_messages",
        "Times that a message was split in two because it was too large for Kafka");
    std::deque<Flight> flights_;
    format::Encoded waiting_;  // of the latest flight
    std::deque<Part> unsent_;
    std::vector<Part> too_large_;
    std::size_t unreported_ = 0;  // by librdkafka
    std::size_t batch_size_ = no_limit;
    std::size_t largest_value_ = no_limit;
    u64 octets_in_flight_ = 0;
    std::optional<Client> client_;
    std::string name_;
    bool is_fresh_ = true;
    bool is_failed_ = false;
    rd_kafka_resp_err_t failure_ = RD_KAFKA_RESP_ERR_NO_ERROR;
    Millis restart_at_ = 0;
};

}  // namespace

std::unique_ptr<runtime::Transport> make_producer(runtime::Output& output,
                                                  const format::Encoder& encoder) {
    return std::make_unique<Producer>(output, encoder);
}

void check_producer(const config::Output& output) {
    Client::check(output, producer_setup());
}

}  // namespace weir::drivers::kafka
