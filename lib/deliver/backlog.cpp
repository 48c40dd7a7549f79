#include "deliver/backlog.hpp"

#include <algorithm>
#include <utility>

namespace weir::deliver {
namespace {

constexpr Millis longest_in_memory = 5 * second;

}  // namespace

Backlog::Backlog(const Limits& limits, const std::filesystem::path& directory,
                 const ipfix::Registry& registry, Account& account, CounterGroup& counters)
    : limits_(limits),
      account_(account),
      spooled_(counters.counter("spooled_records",
                                "Flow records written to the output's spool on disk")),
      left_records_(counters.counter(
          "left_records", "Flow records still in the spool on disk when the output closed")),
      left_options_(
          counters.counter("left_options_records",
                           "Options records still in the spool on disk when the output closed")),
      waiting_(exporting::waiting_in(counters)),
      queue_fill_(counters),
      spool_fill_(counters, "spool_octets",
                  "Size of the output's spool on disk, limited by 'spool'"),
      reader_(registry) {
    Counter& errors = counters.loss(
        "spool_errors", "Failed writes to the spool on disk, and damaged parts found in it");
    const Spool::Records recovered = directory.empty()
                                         ? Spool::Records{}
                                         : spool_.emplace(directory, limits.spool, errors).count();
    flows_ = recovered.flows;
    // The queue goes to the spool as a whole.
    limits_.queue = spool_ ? std::min(limits.queue, limits.spool / 2) : limits.queue;
    counters.counter("recovered_records",
                     "Flow records found in the spool on disk when the output opened") +=
        recovered.flows;
    counters.counter("recovered_options_records",
                     "Options records found in the spool on disk when the output opened") +=
        recovered.options;
}

/// Any other change of context comes with the domain's next message, but its end has none.
bool Backlog::must_keep(const Item& item) const {
    return item.is_forced || (item.message.before->has_ended() &&
                              open_domains_.contains(item.message.header().domain));
}

void Backlog::note_kept(const Item& item) {
    const u32 domain = item.message.header().domain;
    item.message.before->has_ended() ? void(open_domains_.erase(domain))
                                     : void(open_domains_.insert(domain));
    is_refusing_ &= !item.message.tally.has_records();
}

void Backlog::add(exporting::Message&& message, bool forced) {
    flows_ += message.tally.records;
    Item item{.message = std::move(message), .since = steady_millis(), .is_forced = forced};
    const bool fits = memory_ + item.message.memory <= limits_.queue || window_.empty();
    if (spool_ && (!fits || !tail_.empty() || spool_->has_unread())) {
        unstored_ += item.message.memory;
        tail_.push_back(std::move(item));
    } else if (fits || must_keep(item)) {
        add_to_window(std::move(item));
    } else {
        drop(item);
    }
}

void Backlog::add_to_window(Item&& item) {
    note_kept(item);
    memory_ += item.message.memory;
    window_.push_back(std::move(item));
    ++unspooled_;
}

void Backlog::drop(const Item& item) {
    is_refusing_ = true;
    flows_ -= item.message.tally.records;
    account_.drop(item.message);
    account_.released.add(item.message.tally);
}

void Backlog::store() {
    unstored_ = 0;
    if (tail_.empty()) {
        return;
    }
    const bool has_forced = std::ranges::any_of(tail_, &Item::is_forced);
    const bool is_writable = spill(has_forced);
    std::deque<Item> waiting = std::exchange(tail_, {});
    for (std::size_t at = 0; at < waiting.size(); ++at) {
        at += is_writable && tail_.empty() ? write(waiting, at, false) : 0;
        if (at < waiting.size()) {
            must_keep(waiting[at]) ? tail_.push_back(std::move(waiting[at])) : drop(waiting[at]);
        }
    }
}

/// Writes items from `first` on, for as long as they fit, and returns how many.
std::size_t Backlog::write(std::deque<Item>& items, std::size_t first, bool forced) {
    const Millis now = steady_millis();
    std::size_t done = first;
    for (std::vector<u8> entries; done < items.size() && (forced || now >= next_attempt_);) {
        if (spool_->begins_file()) {
            writer_.restart();
        }
        entries.clear();
        std::vector<u64> ends;
        for (std::size_t at = done;
             at < items.size() && entries.size() < std::min(batch_size, spool_->room_in_file()) &&
             writer_.append(items[at].message, entries,
                            forced || must_keep(items[at]) ? ~u64{0} : spool_->room());
             ++at) {
            ends.push_back(entries.size());
        }
        const std::optional<Spool::Position> start =
            ends.empty() ? std::nullopt : spool_->append(entries);
        is_spool_failing_ = !start;
        if (!start) {
            if (!ends.empty()) {
                writer_.restart();
                next_attempt_ = now + 100;
            }
            break;
        }
        unsynced_since_ = std::min(unsynced_since_, items[done].since);
        for (const u64 end : ends) {
            Item& item = items[done++];
            item.end = {.file = start->file, .offset = start->offset + end};
            note_kept(item);
            spooled_ += item.message.tally.records;
            account_.released.add(item.message.tally);
        }
    }
    return done - first;
}

/// Writes those of the window that are not in the spool yet. They stay in the window too.
bool Backlog::spill(bool forced) {
    if (const std::size_t written = write(window_, window_.size() - unspooled_, forced)) {
        unspooled_ -= written;
        spool_->skip_to_end();
        writer_.restart();
    }
    return unspooled_ == 0;
}

const exporting::Message* Backlog::next() {
    if (sent_ == window_.size() && spool_) {
        spool_->read([this](const spool_format::Entry& entry, Spool::Position end) {
            std::optional<exporting::Message> message = reader_.read(entry);
            memory_ += message ? message->memory : 0;
            window_.push_back(
                {.message = std::move(message).value_or(exporting::Message()), .end = end});
        });
    }
    if (sent_ == window_.size() && spool_ && !spool_->has_unread()) {
        store();
        for (; !tail_.empty() && !spool_->has_unread(); tail_.pop_front()) {
            add_to_window(std::move(tail_.front()));
        }
    }
    return sent_ == window_.size() ? nullptr : &window_[sent_].message;
}

void Backlog::confirm() {
    const Item& item = window_.front();
    if (!item.message.before) {
        account_.drop(item.message);  // damage has taken its templates
    }
    if (item.end.file != 0) {
        spool_->release(item.end);
    } else {
        --unspooled_;
        account_.released.add(item.message.tally);
    }
    memory_ -= item.message.memory;
    flows_ -= std::min<u64>(flows_, item.message.tally.records);
    window_.pop_front();
    --sent_;
    is_refusing_ = false;
    is_spool_failing_ &= !is_empty();
}

u64 Backlog::rewind() {
    u64 flows = 0;
    std::for_each_n(window_.begin(), std::exchange(sent_, 0),
                    [&](const Item& item) { flows += item.message.tally.records; });
    return flows;
}

Millis Backlog::unsafe_since() const {
    return std::min({unsynced_since_, tail_.empty() ? never : tail_.front().since,
                     unspooled_ == 0 ? never : window_[window_.size() - unspooled_].since});
}

void Backlog::show_fill() {
    waiting_.set(flows_);
    queue_fill_.set(memory_, limits_.queue);
    spool_fill_.set(spool_ ? spool_->size() : 0, limits_.spool);
}

bool Backlog::needs_disk(Millis now) const {
    return spool_ && (spool_->size() != 0 || unsynced_since_ != never || !tail_.empty() ||
                      (unspooled_ != 0 &&
                       window_[window_.size() - unspooled_].since + longest_in_memory <= now));
}

void Backlog::tend(Millis now) {
    if (!spool_) {
        return;
    }
    if (unspooled_ != 0 && window_[window_.size() - unspooled_].since + longest_in_memory <= now) {
        spill(false);
    }
    if (unsynced_since_ != never && (unsynced_since_ + second <= now || spool_->size() == 0) &&
        spool_->sync()) {
        unsynced_since_ = never;
    }
    spool_->save_progress();
}

void Backlog::close() {
    if (spool_) {
        if (spill(true)) {
            write(tail_, 0, true);
        }
        spool_->save_progress();
        spool_->sync();
        const Spool::Records left = spool_->count();
        left_records_ += left.flows;
        left_options_ += left.options;
    }
    for (const std::deque<Item>* items : {&window_, &tail_}) {
        for (const Item& item : *items) {
            if (item.end.file == 0) {
                drop(item);
            }
        }
    }
}

}  // namespace weir::deliver
