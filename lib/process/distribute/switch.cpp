#include "process/distribute/switch.hpp"

#include <algorithm>
#include <memory>

namespace weir::process::distribute {
namespace {

constexpr Millis longest_wait = 100;

/// Enough for a full message from each of dozens of exporters, within a budget for the worker.
std::size_t octets_to_gather(std::size_t pipelines) {
    constexpr std::size_t fewest_pipelines = 32;
    constexpr std::size_t budget = 128 << 20;
    return pipelines < fewest_pipelines ? 0
                                        : std::min<std::size_t>(budget / pipelines, 128 << 10) + 1;
}

}  // namespace

Switch::Switch(const Plan& plan, const Time& now, bool is_replay, ipfix::LayoutPool& layouts,
               CounterGroup& counters)
    : plan_(plan),
      now_(now),
      is_replay_(is_replay),
      gathered_octets_(octets_to_gather(plan.indexed)),
      counters_(counters),
      exits_(plan.branches.size()),
      lists_(plan.index ? plan.index->field_count() : 0),
      sections_(layouts),
      catalog_(layouts) {}

void Switch::connect(record::Consumer& pipeline, Gate* gate,
                     const std::function<void(const Counter&, const Counter&)>& counts_skipped) {
    const Branch& branch = plan_.branches[connected_];
    Exit& exit = exits_[connected_++];
    exit.pipeline = &pipeline;
    exit.gate = gate;
    exit.reader.next = gate == nullptr ? nullptr : &gate->next;
    if (branch.is_private && branch.selects_by_owner()) {
        exit.reader.own = std::make_unique<filter::Matcher>(*branch.filter);
    }
    if (!plan_.index || !branch.guard) {
        unindexed_.push_back(&exit);
        return;
    }
    exit.given = &counters_.unnamed();
    counts_skipped(offered_, *exit.given);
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
    if (gathered_octets_ != 0) {
        gather(batch);
        return;
    }
    choose(batch);
    for (Exit* exit : touched_) {
        *exit->given += exit->chosen.size();
        door_.exit = exit;
        record::push_chosen(batch, exit->chosen, narrowed_, door_);
    }
}

/// Calls `visit(exit, envelope, index)` once for each record and each pipeline that may want it.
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
                    if (std::exchange(exits_[branch].latest, number) != number) {
                        visit(exits_[branch], envelope, at);
                    }
                }
            }
        }
    }
}

void Switch::choose(const record::Batch& batch) {
    std::ranges::for_each(touched_, [](Exit* exit) { exit->chosen.clear(); });
    touched_.clear();
    route(batch, [&](Exit& exit, const record::Envelope& /*envelope*/, u16 index) {
        if (exit.chosen.empty()) {
            touched_.push_back(&exit);
        }
        exit.chosen.push_back(index);
    });
    std::ranges::sort(touched_);
}

void Switch::gather(const record::Batch& batch) {
    route(batch, [&](Exit& exit, const record::Envelope& envelope, u16 index) {
        ++*exit.given;
        exit.gathering.add(*batch.layout, envelope, batch.record(index));
        if (!std::exchange(exit.is_listed, true)) {
            deadlines_.emplace_back(now_.steady + longest_wait, &exit);
        }
        if (exit.gathering.octets() >= gathered_octets_) {
            drain(exit);
        }
    });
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

void Switch::drain(Exit& exit) {
    door_.exit = &exit;
    exit.gathering.drain(writer_, scratch_);
}

void Switch::drain_oldest() {
    Exit& exit = *deadlines_.front().second;
    deadlines_.pop_front();
    exit.is_listed = false;
    drain(exit);
}

void Switch::drain_all() {
    while (!deadlines_.empty()) {
        drain_oldest();
    }
}

/// A replay drains before its clock moves instead, so that gathering delays nothing by that clock.
bool Switch::poll(bool may_emit) {
    const auto has_due = [&] {
        return !deadlines_.empty() &&
               (is_finished_ || (!is_replay_ && deadlines_.front().first <= now_.steady));
    };
    for (unsigned left = 4; may_emit && left > 0 && has_due(); --left) {
        drain_oldest();
    }
    return has_due();
}

void Switch::before_change(const record::Source& source, record::Change change) {
    drain_all();
    if (change == record::Change::end) {
        catalog_.forget(source);
    }
}

}  // namespace weir::process::distribute
