#include "app/daemon/loss_logger.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "app/print/report.hpp"
#include "core/log.hpp"

namespace weir::app {

void LossLogger::tick() {
    log_notices();
    if (const Millis now = steady_millis(); now >= next_look_) {
        next_look_ = now + (10 * second);
        engine_.sample();
        const std::vector<CounterTotal> totals = shared_.counters.totals();
        log_losses(totals);
        log_oddities(totals);
    }
}

void LossLogger::log_notices() {
    for (const std::string& element : shared_.collecting.unknown_elements.take_news()) {
        log::info(fmt::format("the information element {} is unknown, and is passed on as it is",
                              element));
    }
    std::ranges::for_each(shared_.collecting.faults.take_news(), log::warning);
}

void LossLogger::log_oddities(std::span<const CounterTotal> totals) {
    constexpr std::array<std::string_view, 5> oddities{"not_allowed", "reordered_messages",
                                                       "sequence_restarts", "withdrawals_ignored",
                                                       "templates_not_withdrawn"};
    for (const CounterTotal& counter : totals) {
        if (std::ranges::count(oddities, counter.info.name) != 0) {
            if (const u64 news = take_news(counter); news != 0) {
                log::info(describe_loss(counter, news));
            }
        }
    }
}

u64 LossLogger::take_news(const CounterTotal& counter) {
    return counter.value - std::exchange(logged_[{counter.path, counter.info.name}], counter.value);
}

void LossLogger::log_losses(std::span<const CounterTotal> totals) {
    constexpr std::size_t most_lines = 20;
    std::size_t lines = 0;
    for (const CounterTotal& counter : totals) {
        if (counter.info.loss && counter.value != 0 && lines < most_lines) {
            if (const u64 news = take_news(counter); news != 0) {
                log::always(log::Level::warning, describe_loss(counter, news));
                ++lines;
            }
        }
    }
}

}  // namespace weir::app
