#include "runtime/courier.hpp"

#include <algorithm>
#include <chrono>
#include <deque>
#include <filesystem>
#include <optional>
#include <span>
#include <thread>
#include <utility>

#include "deliver/backlog.hpp"
#include "export/output_counters.hpp"
#include "runtime/process_context.hpp"

namespace weir::runtime {
namespace {

using deliver::Conduit;
using deliver::Item;

class Courier final : public MessageWriter {
public:
    Courier(Output& output, std::unique_ptr<Conduit> conduit)
        : shared_(output.shared),
          owner_(output),
          output_(output.config),
          status_(output.status),
          counters_(output.add_counters()),
          layouts_(*shared_.registry),
          backlog_({.queue = output_.delivery.queue, .spool = output_.delivery.spool},
                   output_.delivery.spool == 0 ? std::filesystem::path()
                                               : *shared_.config.state_dir / "spool" / output_.name,
                   layouts_, output.exporting.losses, counters_),
          session_(layouts_, output_.traits()),
          conduit_(std::move(conduit)) {}

    void write(Bytes octets, std::span<const exporting::Tally> messages,
               exporting::DeliveryCounters& counters) override {
        // Nothing waits for a member that is passed over, yet it gets all options records.
        const bool is_passed_over = owner_.is_passed_over();
        exporting::for_each_message(
            octets, messages, [&](Bytes message, const exporting::Tally& tally) {
                const bool forced = owner_.can_wait() && (tally.records != 0 || !is_passed_over);
                if (!backlog_.add(message, tally, forced)) {
                    counters.dropped(tally);
                }
            });
        status_.unsafe_since = is_needless() ? never : backlog_.unsafe_since();
    }

    Millis tend(exporting::DeliveryCounters& counters, bool may_wait) override {
        constexpr Millis longest_stall = 10 * second;
        const Conduit::State state = conduit_->maintain();
        const Millis now = steady_millis();
        if (take_receipts(counters) || backlog_.oldest_sent() == nullptr) {
            moved_at_ = now;
        }
        if (state != Conduit::State::open && std::exchange(is_open_, false)) {
            resent_ += backlog_.rewind();
            repeated_options_.clear();
        }
        if (state == Conduit::State::fresh) {
            session_.restart_from(backlog_.context());
            is_open_ = true;
        }
        is_opening_ = state == Conduit::State::opening;
        const bool sent_any = is_open_ && send_some();
        backlog_.tend(now);
        status_.is_up =
            (is_open_ || is_opening_) && (conduit_->is_reachable() || backlog_.is_empty()) &&
            now - moved_at_ < longest_stall && !backlog_.is_refusing() && !backlog_.is_half_full();
        status_.unsafe_since = is_needless() ? never : backlog_.unsafe_since();
        owner_.set_full(is_full_, backlog_.is_half_full() && !owner_.is_passed_over());
        if (sent_any || is_opening_ || conduit_->is_dialing() ||
            (is_open_ && !backlog_.is_empty())) {
            if (may_wait && !sent_any) {
                conduit_->wait();
            }
            return 0;
        }
        return 20;
    }

    /// A replay waits for as long as it takes, unless it is told to stop.
    void finish(exporting::DeliveryCounters& counters) override {
        Millis deadline = never;
        for (Millis pause = 0; !backlog_.is_empty(); pause = tend(counters, true)) {
            if (!shared_.is_replay || shared_.is_stopping || is_needless()) {
                deadline = std::min(deadline, steady_millis() + output_.delivery.linger);
                if (steady_millis() >= deadline ||
                    (!is_open_ && !is_opening_ && !conduit_->is_dialing())) {
                    break;
                }
            }
            std::this_thread::sleep_for(std::chrono::milliseconds(pause));
        }
        conduit_->close(backlog_.is_empty());
        take_receipts(counters);
        backlog_.close([&](const exporting::Tally& tally) { counters.dropped(tally); });
    }

    bool close() override { return true; }

private:
    /// A standby that is down, and has no flows, is not worth waiting for.
    bool is_needless() const { return !backlog_.has_flows() && owner_.is_passed_over(); }

    bool send_some() {
        constexpr unsigned slice = 256;
        unsigned sent = 0;
        for (const Item* item = nullptr;
             sent < slice && conduit_->is_ready() && (item = backlog_.next()) != nullptr; ++sent) {
            if (item->kind == Item::Kind::message) {
                if (!status_.rate_limit.take(item->octets.size())) {
                    break;
                }
                send(*item);
            } else if (item->kind == Item::Kind::new_run) {
                session_.retire_all();
            } else if (!item->octets.empty()) {
                session_.learn(item->octets);
            }
            backlog_.advance();
        }
        return sent != 0;
    }

    void send(const Item& item) {
        outgoing_.clear();
        session_.relay(item.octets, item.tally, outgoing_);
        u64 options = 0;
        std::ranges::for_each(outgoing_.tallies, [&](const exporting::Tally& each) {
            options += each.options_records;
        });
        repeated_options_.push_back(options - item.tally.options_records);
        conduit_->send(outgoing_);
    }

    bool take_receipts(exporting::DeliveryCounters& counters) {
        bool took_any = false;
        for (const Item* item = nullptr; (item = backlog_.oldest_sent()) != nullptr;
             backlog_.confirm(), took_any = true) {
            if (item->kind != Item::Kind::message) {
                continue;
            }
            const std::optional<Conduit::Receipt> receipt = conduit_->take_receipt();
            if (!receipt) {
                break;
            }
            if (receipt->is_refused) {
                counters.dropped(item->tally);
                backlog_.enter_loss(item->octets, backlog_.context());
            } else {
                counters.sent(item->tally.records,
                              item->tally.options_records + repeated_options_.front(),
                              receipt->messages, receipt->octets);
                options_made_ += repeated_options_.front();
            }
            repeated_options_.pop_front();
        }
        return took_any;
    }

    ProcessContext& shared_;
    Output& owner_;
    const config::Output& output_;
    OutputStatus& status_;
    CounterGroup& counters_;
    Counter& options_made_ = exporting::options_made_in(counters_);
    Counter& resent_ = counters_.counter(
        "resent_records", "Flow records unconfirmed when a connection broke, which may come twice");
    ipfix::LayoutPool layouts_;
    deliver::Backlog backlog_;
    deliver::SessionMirror session_;
    std::unique_ptr<Conduit> conduit_;
    exporting::Messages outgoing_;
    std::deque<u64> repeated_options_;  // that went ahead of each unconfirmed message
    bool is_open_ = false;
    bool is_opening_ = true;
    Millis moved_at_ = 0;
    bool is_full_ = false;
};

}  // namespace

std::unique_ptr<MessageWriter> make_courier(Output& output, std::unique_ptr<Conduit> conduit) {
    return std::make_unique<Courier>(output, std::move(conduit));
}

}  // namespace weir::runtime
