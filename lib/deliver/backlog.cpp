#include "deliver/backlog.hpp"

#include <algorithm>
#include <memory>
#include <utility>

namespace weir::deliver {
namespace {

constexpr Millis longest_in_memory = 5 * second;
constexpr exporting::Sink::Traits any_traits{.largest_message = ipfix::largest_message};

u64 memory_of(const Item& item) {
    return sizeof item + item.octets.size();
}

void add_context(std::vector<Item>& items, const SessionMirror& mirror, std::optional<u32> domain) {
    exporting::Messages known;
    mirror.recount(known, domain);
    known.for_each([&](Bytes message, const exporting::Tally& tally) {
        items.push_back({.kind = Item::Kind::context,
                         .tally = tally,
                         .octets = {message.begin(), message.end()}});
    });
}

/// Makes a mirror forget the domain's templates and options.
Item clearing(u32 domain) {
    Item item{.kind = Item::Kind::context, .octets = std::vector<u8>(ipfix::header_size)};
    for (const u32 set_id : {ipfix::template_set, ipfix::options_template_set}) {
        append_uint(item.octets, 4, set_id << 16 | 8);
        append_uint(item.octets, 4, set_id << 16);
    }
    ipfix::Header{.length = static_cast<u16>(item.octets.size()), .domain = domain}.store(
        item.octets.data());
    return item;
}

Item new_run() {
    Item item{.kind = Item::Kind::new_run, .octets = std::vector<u8>(ipfix::header_size)};
    ipfix::Header{.length = ipfix::header_size}.store(item.octets.data());
    return item;
}

void follow(SessionMirror& mirror, const Item& item) {
    if (item.kind == Item::Kind::new_run) {
        mirror.retire_all();
    } else if (!item.octets.empty() &&
               SessionMirror::tells_more_than_flows(item.octets, item.tally)) {
        mirror.learn(item.octets);
    }
}

}  // namespace

Backlog::Backlog(const Limits& limits, const std::filesystem::path& directory,
                 ipfix::LayoutPool& layouts, exporting::LossLedger& losses, CounterGroup& counters)
    : limits_(limits),
      layouts_(layouts),
      losses_(losses),
      spooled_(counters.counter("spooled_records", "Flow records written to the spool")),
      left_records_(counters.counter("left_records", "Flow records left in the spool at the end")),
      left_options_(
          counters.counter("left_options_records", "Options records left in the spool at the end")),
      waiting_(counters.gauge("waiting_records", "Flow records in the queue or the spool")),
      queue_fill_(counters, "queue_octets", "Memory of the messages that wait, of 'queue'"),
      spool_fill_(counters, "spool_octets", "Size of the spool's files, of 'spool'"),
      confirmed_(layouts, any_traits),
      newest_(layouts, any_traits) {
    Counter& errors =
        counters.loss("spool_errors", "Failed writes to the spool, and damaged stretches of it");
    const Spool::Records recovered = directory.empty()
                                         ? Spool::Records{}
                                         : spool_.emplace(directory, limits.spool, errors).count();
    flows_ = recovered.flows;
    // The queue goes to the spool in one piece.
    limits_.queue = spool_ ? std::min(limits.queue, limits.spool / 2) : limits.queue;
    counters.counter("recovered_records", "Flow records found in the spool at the start") +=
        recovered.flows;
    counters.counter("recovered_options_records",
                     "Options records found in the spool at the start") += recovered.options;
}

bool Backlog::add(Bytes message, const exporting::Tally& tally, bool forced) {
    const u32 domain = ipfix::Header::load(message.data()).domain;
    std::vector<Item> items;
    if (is_new_run_) {
        items.push_back(new_run());
    }
    // A message can leave at most one domain behind, so it is enough that each clears one.
    if (!ended_.empty()) {
        items.push_back(clearing(*ended_.begin()));
    }
    if (owed_.contains(domain) || ended_.contains(domain)) {
        items.push_back(clearing(domain));
        add_context(items, newest_, domain);
    }
    items.push_back({.tally = tally, .octets = {message.begin(), message.end()}});
    is_refusing_ = !keep(items, forced);
    if (!is_refusing_) {
        is_new_run_ = false;
        flows_ += tally.records;
        if (!ended_.empty()) {
            ended_.erase(ended_.begin());
        }
        ended_.erase(domain);
        if (owed_.erase(domain) != 0) {
            announced_.insert(domain);
        }
    }
    if (SessionMirror::tells_more_than_flows(message, tally)) {
        follow_newest(domain, message);
    }
    if (is_refusing_) {
        enter_loss(message, newest_);
    }
    return !is_refusing_;
}

void Backlog::follow_newest(u32 domain, Bytes message) {
    newest_.learn(message);
    if (newest_.has_templates(domain)) {
        (is_refusing_ ? owed_ : announced_).insert(domain);
        return;
    }
    owed_.erase(domain);
    if (announced_.erase(domain) != 0 && is_refusing_) {
        ended_.insert(domain);
    }
}

void Backlog::enter_loss(Bytes message, const SessionMirror& mirror) {
    exporting::LossLedger::Totals lost;
    mirror.add_up(message, lost);
    losses_.enter(lost, wall_millis());
}

bool Backlog::keep(std::vector<Item>& items, bool forced) {
    const bool fits = memory_ + memory_of(items.back()) <= limits_.queue || window_.empty();
    const bool follows_spool =
        !overflow_.empty() || (spool_ && (spool_->has_unread() || (!fits && spill(forced))));
    if (follows_spool && overflow_.empty() && append_to_spool(items, {}, newest_, forced)) {
        return true;
    }
    if (!forced && (follows_spool || !fits)) {
        return false;
    }
    const Millis now = steady_millis();
    for (Item& item : items) {
        item.since = now;
        follows_spool ? overflow_.push_back(std::move(item)) : add_to_window(std::move(item));
    }
    return true;
}

void Backlog::add_to_window(Item&& item) {
    memory_ += memory_of(item);
    window_.push_back(std::move(item));
    ++unspooled_;
}

/// Writes `items` and then `more`, behind the context if that is needed.
bool Backlog::append_to_spool(std::vector<Item>& items, std::span<Item* const> more,
                              const SessionMirror& context, bool forced) {
    const Millis now = steady_millis();
    if (is_spool_failing_ && now < next_attempt_ && !forced) {
        return false;
    }
    // Messages that went by memory alone are missing from the open file.
    const bool is_fresh = spool_->wants_context() || !more.empty();
    std::vector<Item> before;
    if (is_fresh) {
        add_context(before, context, std::nullopt);
    }
    std::vector<Item*> all;
    for (std::vector<Item>* list : {&before, &items}) {
        std::ranges::transform(*list, std::back_inserter(all), [](Item& item) { return &item; });
    }
    all.insert(all.end(), more.begin(), more.end());
    // A run's context belongs behind the mark of its start.
    if (!items.empty() && items.front().kind == Item::Kind::new_run) {
        std::rotate(all.begin(), all.begin() + std::ssize(before),
                    all.begin() + std::ssize(before) + 1);
    }
    is_spool_failing_ = !spool_->append(all, is_fresh, forced);
    if (is_spool_failing_) {
        next_attempt_ = now + 20;
        return false;
    }
    Spool::Records written;
    std::ranges::for_each(all, [&](const Item* item) { written.add(*item); });
    spooled_ += written.flows;
    unsynced_since_ = std::min(unsynced_since_, more.empty() ? now : more.front()->since);
    return true;
}

/// Writes those of the window that are not in the spool yet. They stay in the window too.
bool Backlog::spill(bool forced) {
    if (unspooled_ == 0) {
        return true;
    }
    if (is_spool_failing_ && steady_millis() < next_attempt_ && !forced) {
        return false;
    }
    const auto first = window_.end() - static_cast<std::ptrdiff_t>(unspooled_);
    const auto context = std::make_unique<SessionMirror>(layouts_, any_traits);
    context->restart_from(confirmed_);
    std::for_each(window_.begin(), first, [&](const Item& item) { follow(*context, item); });
    std::vector<Item*> rest;
    std::transform(first, window_.end(), std::back_inserter(rest),
                   [](Item& item) { return &item; });
    std::vector<Item> none;
    if (!append_to_spool(none, rest, *context, forced)) {
        next_attempt_ = steady_millis() + second;
        return false;
    }
    spool_->skip_to_end();
    unspooled_ = 0;
    return true;
}

const Item* Backlog::next() {
    if (sent_ == window_.size() && spool_) {
        spool_->read(window_);
        std::for_each(window_.begin() + static_cast<std::ptrdiff_t>(sent_), window_.end(),
                      [&](const Item& item) { memory_ += memory_of(item); });
    }
    if (sent_ == window_.size() && spool_ && !spool_->has_unread()) {
        for (Item& item : std::exchange(overflow_, {})) {
            add_to_window(std::move(item));
        }
    }
    return sent_ == window_.size() ? nullptr : &window_[sent_];
}

void Backlog::confirm() {
    const Item& item = window_.front();
    follow(confirmed_, item);
    if (item.file != 0) {
        spool_->release(item);
    } else {
        --unspooled_;
    }
    memory_ -= memory_of(item);
    flows_ -= item.kind == Item::Kind::message ? std::min<u64>(flows_, item.tally.records) : 0;
    window_.pop_front();
    --sent_;
    is_refusing_ = false;
    is_spool_failing_ &= !is_empty();
}

u64 Backlog::rewind() {
    Spool::Records unconfirmed;
    std::for_each_n(window_.begin(), std::exchange(sent_, 0),
                    [&](const Item& item) { unconfirmed.add(item); });
    return unconfirmed.flows;
}

Millis Backlog::unsafe_since() const {
    return std::min({unsynced_since_, overflow_.empty() ? never : overflow_.front().since,
                     unspooled_ == 0 ? never : window_[window_.size() - unspooled_].since});
}

void Backlog::show_fill() {
    waiting_.set(flows_);
    queue_fill_.set(memory_, limits_.queue);
    spool_fill_.set(spool_ ? spool_->size() : 0, limits_.spool);
}

void Backlog::tend(Millis now) {
    show_fill();
    if (!spool_) {
        return;
    }
    if (unspooled_ != 0 && window_[window_.size() - unspooled_].since + longest_in_memory <= now) {
        spill(false);
    }
    if (unsynced_since_ != never && unsynced_since_ + second <= now && spool_->sync()) {
        unsynced_since_ = never;
    }
    spool_->save_progress();
}

void Backlog::close(const std::function<void(const exporting::Tally&)>& drop) {
    if (spool_) {
        spill(true);
        spool_->save_progress();
        spool_->sync();
        const Spool::Records left = spool_->count();
        left_records_ += left.flows;
        left_options_ += left.options;
    }
    const auto give_up = [&](const Item& item) {
        if (item.file == 0 && item.kind == Item::Kind::message) {
            drop(item.tally);
        }
    };
    std::ranges::for_each(window_, give_up);
    std::ranges::for_each(overflow_, give_up);
}

}  // namespace weir::deliver
