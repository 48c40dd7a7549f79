#include "process/distribute/switch.hpp"

#include <algorithm>
#include <bit>
#include <memory>

namespace weir::process::distribute {
namespace {

constexpr std::size_t fewest_to_gather = 32;
constexpr Millis longest_wait = 250;

}  // namespace

Switch::Switch(const Plan& plan, const Time& now, bool is_replay, ipfix::LayoutPool& layouts,
               CounterGroup& counters)
    : plan_(plan),
      now_(now),
      is_replay_(is_replay),
      counters_(counters),
      exits_(plan.branches.size()),
      given_(counters.unnamed(exits_.size())),
      latest_(exits_.size()),
      lists_(plan.index ? plan.index->field_count() : 0),
      sections_(layouts),
      catalog_(layouts) {
    if (plan.indexed >= fewest_to_gather) {
        filling_.resize((exits_.size() + Gathering::pipelines - 1) / Gathering::pipelines);
        batcher_ = std::make_unique<record::Batcher>(door_);
    }
}

void Switch::connect(record::Consumer& pipeline, Gate* gate,
                     const std::function<void(const Counter&, const Counter&)>& counts_skipped) {
    const Branch& branch = plan_.branches[connected_];
    // Here, as the first batch would need them all at once.
    if (!filling_.empty() && connected_ % Gathering::pipelines == 0) {
        add_spare();
    }
    Exit& exit = exits_[connected_++];
    exit.pipeline = &pipeline;
    exit.gate = gate;
    if (gate != nullptr) {
        exit.reader.next = &gate->next;
        // What a reload flushes can reach the gate without passing this switch.
        gate->catalog = &catalog_;
        gate->reader = &exit.reader;
    }
    if (branch.is_private && branch.selects_by_owner()) {
        exit.reader.own = std::make_unique<filter::Matcher>(*branch.filter);
    }
    if (!plan_.index || !branch.guard) {
        unindexed_.push_back(&exit);
        return;
    }
    counts_skipped(offered_, given_[connected_ - 1]);
    if (!branch.is_private) {
        open_.push_back(&exit);
    }
}

void Switch::Door::push(const record::Batch& batch) {
    if (exit->gate != nullptr) {
        exit->gate->catalog = &catalog_;
        exit->gate->reader = &exit->reader;
    }
    exit->pipeline->push(batch);
}

void Switch::push(const record::Batch& batch) {
    if (batch.layout->is_options()) [[unlikely]] {
        push_options(batch);
        return;
    }
    for (Exit* exit : unindexed_) {
        door_.exit = exit;
        door_.push(batch);
    }
    offered_ += batch.count;
    if (!filling_.empty()) {
        gather(batch);
        return;
    }
    choose(batch);
    for (Exit* exit : touched_) {
        given_[exit - exits_.data()] += exit->chosen.size();
        door_.exit = exit;
        record::push_chosen(batch, exit->chosen, narrowed_, door_);
    }
}

/// Calls `visit(branch, envelope, index)` once for each record and each pipeline that may want it.
template <class Visit>
void Switch::route(const record::Batch& batch, const Visit& visit) {
    if (!plan_.index) {
        return;
    }
    const BranchIndex& index = *plan_.index;
    sections_.for_each_view(batch, [&](const record::Batch& view, record::Selection indexes) {
        record::PerRecord<u32> lists;
        for (std::size_t field = 0; field < lists_.size(); ++field) {
            index.look_up(field, view, lists.data());
            for (u16 i = 0; i < view.count; ++i) {
                lists_[field][indexes[i]] = lists[i];
            }
        }
    });
    u16 at = 0;
    for (const auto& [envelope, end] : batch.runs) {
        for (; at < end; ++at) {
            const u64 number = ++record_number_;
            for (const record::PerRecord<u32>& lists : lists_) {
                for (const u32 branch : index.branches(lists[at])) {
                    if (std::exchange(latest_[branch], number) != number) {
                        visit(branch, envelope, at);
                    }
                }
            }
        }
    }
}

void Switch::choose(const record::Batch& batch) {
    std::ranges::for_each(touched_, [](Exit* exit) { exit->chosen.clear(); });
    touched_.clear();
    route(batch, [&](u32 branch, const record::Envelope& /*envelope*/, u16 index) {
        Exit& exit = exits_[branch];
        if (exit.chosen.empty()) {
            touched_.push_back(&exit);
        }
        exit.chosen.push_back(index);
    });
    std::ranges::sort(touched_);
}

/// Each batch brings along its share of the draining, so that none of it takes long.
void Switch::gather(const record::Batch& batch) {
    ++batches_;
    for (const record::Run& run : batch.runs) {
        const std::size_t slot = run.envelope.source->handle.slot;
        latest_batches_.resize(std::max(latest_batches_.size(), slot + 1));
        latest_batches_[slot] = batches_;
    }
    // So far only the fields that choose have been read. Here the misses for the rest overlap.
    for (u16 index = 0; index < batch.count; ++index) {
        const Bytes record = batch.record(index);
        prefetch(record.data() + (record.size() / 2));
        prefetch(record.data() + record.size() - 1);
    }
    const record::Envelope* tagged = nullptr;
    Gathering::Tag tag{};
    route(batch, [&](u32 branch, const record::Envelope& envelope, u16 index) {
        std::unique_ptr<Gathering>& gathering = filling_[branch / Gathering::pipelines];
        if (!gathering) [[unlikely]] {
            open(gathering, branch);
        }
        if (std::exchange(tagged, &envelope) != &envelope) {
            const auto [head, is_new] = heads_.find(*batch.layout, envelope, batches_);
            tag = {.head = head, .source = static_cast<u16>(envelope.source->handle.slot)};
            gathering->charge(is_new ? sizeof(Heads::Head) : 0);
        }
        ++given_[branch];
        owed_ += 2;
        if (!gathering->add(branch, tag, batch.record(index))) [[unlikely]] {
            draining_.push_back(std::move(gathering));
        }
    });
    while (!draining_.empty() && (owed_ > 0 || draining_.size() > filling_.size())) {
        owed_ -= static_cast<i64>(drain_next());
    }
    owed_ = draining_.empty() ? 0 : owed_;
}

void Switch::add_spare() {
    // Enough for a full message from each of dozens of exporters, within a budget for the worker.
    const std::size_t size = std::clamp<std::size_t>(std::bit_floor((128 << 20) / filling_.size()),
                                                     256 << 10, Gathering::pipelines << 17);
    spare_.push_back(std::make_unique<Gathering>(size));
}

void Switch::open(std::unique_ptr<Gathering>& gathering, u32 branch) {
    if (spare_.empty()) {
        add_spare();
    }
    gathering = std::move(spare_.back());
    spare_.pop_back();
    gathering->open(branch - (branch % Gathering::pipelines), now_.steady, batches_);
}

void Switch::push_options(const record::Batch& batch) {
    if (has_private_) {
        catalog_.file(batch);
    }
    for (Exit* exit : unindexed_) {
        exit->gate != nullptr ? push_own_options(*exit, batch) : exit->pipeline->push(batch);
    }
    for (Exit* exit : open_) {
        exit->pipeline->push(batch);
    }
    choose(batch);
    std::ranges::for_each(touched_, [&](Exit* exit) { push_own_options(*exit, batch); });
}

void Switch::push_own_options(Exit& exit, const record::Batch& batch) {
    if (exit.reader.own) {
        record::push_chosen(batch, exit.reader.own->match(batch, batch.all()), narrowed_,
                            *exit.reader.next);
    }
}

Gathering::Outlet Switch::outlet() {
    return {.heads = heads_,
            .batcher = *batcher_,
            .scratch = scratch_,
            .lead_to = [this](u32 pipeline) { door_.exit = &exits_[pipeline]; }};
}

std::size_t Switch::drain_next() {
    Gathering& oldest = *draining_.front();
    const std::size_t count = oldest.drain_next(outlet());
    if (oldest.is_empty()) {
        recycle_oldest();
    }
    return count;
}

void Switch::recycle_oldest() {
    spare_.push_back(std::move(draining_.front()));
    draining_.pop_front();
    u64 first = batches_ + 1;
    const auto look_at = [&](const std::unique_ptr<Gathering>& each) {
        first = each ? std::min(first, each->first_batch) : first;
    };
    std::ranges::for_each(filling_, look_at);
    std::ranges::for_each(draining_, look_at);
    heads_.forget_before(first);
}

void Switch::close_older(Millis time) {
    for (std::unique_ptr<Gathering>& gathering : filling_) {
        if (gathering && gathering->since < time) {
            draining_.push_back(std::move(gathering));
        }
    }
}

void Switch::drain_all() {
    for (close_older(never); !draining_.empty();) {
        drain_next();
    }
}

/// A replay drains before its clock moves instead, so that gathering delays nothing by that clock.
bool Switch::poll(bool may_emit) {
    if (is_replay_ && !is_finished_) {
        return false;
    }
    if (draining_.empty()) {
        close_older(is_finished_ ? never : now_.steady - std::min(now_.steady, longest_wait));
    }
    if (may_emit && !draining_.empty()) {
        drain_next();
    }
    return !draining_.empty() || (is_finished_ && holds_from_before(never));
}

bool Switch::holds_from_before(Millis time) const {
    const auto is_older = [time](const std::unique_ptr<Gathering>& each) {
        return each && each->since < time;
    };
    return std::ranges::any_of(filling_, is_older) || std::ranges::any_of(draining_, is_older);
}

u64 Switch::latest_batch_of(const record::Source& source) const {
    return source.handle.slot < latest_batches_.size() ? latest_batches_[source.handle.slot] : 0;
}

/// The other sources' records stay, as they may be a thousand times as many.
void Switch::before_change(const record::Source& source, record::Change change) {
    const u64 latest = latest_batch_of(source);
    const auto drain = [&](const std::unique_ptr<Gathering>& each) {
        if (each && each->first_batch <= latest) {
            each->drain_source(static_cast<u16>(source.handle.slot), outlet());
        }
    };
    std::ranges::for_each(draining_, drain);
    std::ranges::for_each(filling_, drain);
    if (latest != 0) {
        latest_batches_[source.handle.slot] = 0;
    }
    if (change == record::Change::end) {
        catalog_.forget(source);
    }
}

/// As `before_change`, for one gathering at a time and the oldest first.
bool Switch::end_some(const record::Source& source) {
    const u64 latest = latest_batch_of(source);
    const auto drain = [&](const std::unique_ptr<Gathering>& each) {
        if (!each || each->first_batch > latest ||
            std::exchange(each->ended_source, source.handle.serial) == source.handle.serial) {
            return false;
        }
        each->drain_source(static_cast<u16>(source.handle.slot), outlet());
        return true;
    };
    if (std::ranges::any_of(draining_, drain) || std::ranges::any_of(filling_, drain)) {
        return false;
    }
    catalog_.forget(source);
    return true;
}

}  // namespace weir::process::distribute
