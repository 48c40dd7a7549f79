#include "drivers/kafka/producer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <deque>
#include <optional>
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
    Producer(runtime::Output& output, format::Encoder::Keying keying)
        : output_(output.config), counters_(output.add_counters()), keying_(keying) {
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
        produce_waiting();
        return std::exchange(is_fresh_, false) ? State::fresh : State::open;
    }

    bool is_reachable() const override { return client_ && !client_->are_all_brokers_down; }

    bool is_ready() const override {
        constexpr u64 most_in_flight = 16 << 20;
        return next_.piece == waiting_.pieces.size() && failure_ == RD_KAFKA_RESP_ERR_NO_ERROR &&
               octets_in_flight_ < most_in_flight;
    }

    format::Encoded& buffer() override {
        waiting_.clear();
        next_ = {};
        return waiting_;
    }

    void send() override {
        Flight& flight = flights_.emplace_back();
        flight.octets = waiting_.octets.size();
        flight.unreported = waiting_.pieces.size();
        flight.tokens.assign(flight.unreported, &flight);
        octets_in_flight_ += flight.octets;
        produce_waiting();
    }

    std::optional<Receipt> take_receipt() override {
        if (flights_.empty() || flights_.front().unreported != 0) {
            return std::nullopt;
        }
        Receipt receipt = std::move(flights_.front().refused);
        std::ranges::sort(receipt);
        octets_in_flight_ -= flights_.front().octets;
        flights_.pop_front();
        return receipt;
    }

    /// To start or end a producer can take as long as to resolve its brokers' names.
    runtime::IoWait awaited(Millis now) const override {
        return {.until = now + 100, .blocks_on = runtime::IoWait::kafka};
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
        u64 unreported = 0;
        u64 octets = 0;
    };

    struct Cursor {
        std::size_t piece = 0;
        std::size_t octet = 0;
        std::size_t key = 0;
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
        waiting_.clear();
        next_ = {};
        octets_in_flight_ = 0;
        Client::Setup setup = producer_setup();
        setup.adjust = [this](rd_kafka_conf_t* settings) {
            rd_kafka_conf_set_dr_msg_cb(settings, on_delivery);
            if (keying_.keys_are_partitions) {
                rd_kafka_topic_conf_set_partitioner_cb(
                    rd_kafka_conf_get_default_topic_conf(settings), by_bucket);
            }
        };
        client_.emplace(output_, setup, counters_, this);
        name_ = fmt::format("{:016x}", secret());
        is_fresh_ = true;
        is_failed_ = false;
        failure_ = RD_KAFKA_RESP_ERR_NO_ERROR;
    }

    static i32 by_bucket(const rd_kafka_topic_t* /*topic*/, const void* key, std::size_t size,
                         i32 partitions, void* /*of_topic*/, void* /*of_message*/) {
        return static_cast<i32>(parse_unsigned({static_cast<const char*>(key), size}).value_or(0) %
                                static_cast<u64>(partitions));
    }

    static void on_delivery(rd_kafka_t* /*handle*/, const rd_kafka_message_t* message,
                            void* opaque) {
        Client::owner_of<Producer>(opaque).settle(*static_cast<Flight**>(message->_private),
                                                  message->err);
    }

    /// What is given up along with the producer stays unconfirmed.
    void settle(Flight*& token, rd_kafka_resp_err_t error) {
        Flight& flight = *token;
        if (error == RD_KAFKA_RESP_ERR__PURGE_QUEUE || error == RD_KAFKA_RESP_ERR__PURGE_INFLIGHT ||
            (error != RD_KAFKA_RESP_ERR_NO_ERROR &&
             rd_kafka_fatal_error(client_->handle(), nullptr, 0) != RD_KAFKA_RESP_ERR_NO_ERROR)) {
            return;
        }
        if (error == RD_KAFKA_RESP_ERR_NO_ERROR) {
            client_->are_all_brokers_down = false;
        } else if (is_about_message(error)) {
            flight.refused.push_back(static_cast<u32>(&token - flight.tokens.data()));
            client_->report(fmt::format("a message is refused: {}", rd_kafka_err2str(error)));
        } else {
            failure_ = error;
            return;
        }
        --flight.unreported;
    }

    /// Anything else, such as a missing topic or right, can be mended, and the messages wait for
    /// that.
    static bool is_about_message(rd_kafka_resp_err_t error) {
        return error == RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE ||
               error == RD_KAFKA_RESP_ERR_RECORD_LIST_TOO_LARGE ||
               error == RD_KAFKA_RESP_ERR_INVALID_RECORD ||
               error == RD_KAFKA_RESP_ERR_INVALID_MSG || error == RD_KAFKA_RESP_ERR__MSG_TIMED_OUT;
    }

    /// False if librdkafka's queue is full.
    bool produce(std::string_view key, Bytes value, Flight*& token) {
        // Before 2.12, a header of librdkafka's own making is freed twice if the topic is refused.
        rd_kafka_headers_t* const headers = keying_.is_numbered ? rd_kafka_headers_new(1) : nullptr;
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
            return true;
        }
        if (headers != nullptr) {
            rd_kafka_headers_destroy(headers);  // only a message that is taken takes them along
        }
        const rd_kafka_resp_err_t code = rd_kafka_error_code(error);
        rd_kafka_error_destroy(error);
        if (code != RD_KAFKA_RESP_ERR__QUEUE_FULL) {
            settle(token, code);
        }
        return code != RD_KAFKA_RESP_ERR__QUEUE_FULL;
    }

    void produce_waiting() {
        for (; next_.piece < waiting_.pieces.size(); ++next_.piece) {
            const format::Piece& piece = waiting_.pieces[next_.piece];
            if (!produce(std::string_view(waiting_.keys).substr(next_.key, piece.key_size),
                         Bytes(waiting_.octets).subspan(next_.octet, piece.size),
                         flights_.back().tokens[next_.piece])) {
                return;
            }
            next_.key += piece.key_size;
            next_.octet += piece.size;
        }
    }

    const config::Output& output_;
    CounterGroup& counters_;
    format::Encoder::Keying keying_;
    std::deque<Flight> flights_;
    format::Encoded waiting_;  // of the latest flight
    Cursor next_;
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
                                                  format::Encoder::Keying keying) {
    return std::make_unique<Producer>(output, keying);
}

void check_producer(const config::Output& output) {
    Client::check(output, producer_setup());
}

}  // namespace weir::drivers::kafka
