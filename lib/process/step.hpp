// The interface of an Intermediate Process (RFC 6183 section 5.3).
#pragma once

#include <memory>
#include <string>

#include "core/counters.hpp"
#include "core/setting.hpp"
#include "core/time.hpp"
#include "ipfix/layout.hpp"
#include "ipfix/registry.hpp"
#include "record/batch.hpp"
#include "record/ignored.hpp"

namespace weir::routes {
class Ribs;
}

namespace weir::process {

class FollowedFlows;

namespace aggregate {
class Persistence;
}
namespace filter {
class Filter;
}

/// The worker that exports outgoing domain 0, and so every record that spans several sources.
inline constexpr u32 home_worker = 0;

/// What a stage may use of its worker. All of it outlives the stage.
struct StageContext {
    u32 worker;
    const Time& now;
    ipfix::LayoutPool& layouts;
    record::Source& mediator;  // the source of records that span several sources
    CounterGroup& counters;
    record::Consumer& next;
    u32 workers = 1;
    bool is_replay = false;
    std::string_view name;  // of the pipeline and the step; only during `make_stage`
    const record::Anonymizer* anonymizer =
        nullptr;                              // that of the steps before, for records that it makes
    routes::Ribs* ribs = nullptr;             // for the steps of pipelines
    FollowedFlows* followed_flows = nullptr;  // in a live run
    std::string_view place;  // like `name`, but the same when other kinds of step come or go

    /// The wall clock, as the records at this step would show it.
    Millis shown_time() const {
        return anonymizer == nullptr ? now.wall : anonymizer->time(now.wall);
    }

    StageContext leading_to(record::Consumer& other) const {
        return {.worker = worker,
                .now = now,
                .layouts = layouts,
                .mediator = mediator,
                .counters = counters,
                .next = other,
                .workers = workers,
                .is_replay = is_replay,
                .name = name,
                .anonymizer = anonymizer,
                .ribs = ribs,
                .followed_flows = followed_flows,
                .place = place};
    }
};

/// A step on one worker. It takes options records too, and decides what becomes of them.
class Stage : public record::Consumer {
public:
    /// Whether the stage keeps records back. Only then are the other methods called.
    virtual bool holds_records() const { return false; }

    /// Does a short slice of whatever is due, and passes records on only if `may_emit`.
    /// Returns false once nothing more is due at the present time.
    virtual bool poll(bool /*may_emit*/) { return false; }

    /// Whether the worker should pause its inputs until `poll` has caught up.
    virtual bool is_backed_up() const { return false; }

    /// Whether some record that reached the step before this time, on the steady clock, has yet to
    /// leave by this stage.
    virtual bool holds_from_before(Millis /*time*/) const { return false; }

    /// Whether options records wait in it behind the flows that came before them.
    virtual bool queues_options() const { return false; }

    /// The stage passes on what it holds of the source, unless that can outlast the change.
    virtual void before_change(const record::Source& /*source*/, record::Change /*change*/) {}

    /// The same for a source that has ended, a short slice at a time. Returns whether all is done.
    virtual bool end_some(const record::Source& source) {
        before_change(source, record::Change::end);
        return true;
    }

    /// No more records will come, on any worker: everything held is due.
    virtual void finish() {}

    /// Before a `finish` that ends the process. What the step has saved for the next need not
    /// leave.
    virtual void expect_restart() {}

    /// What it has held since before this time is wanted at once, if it can leave without harm.
    virtual void hasten(Millis /*time*/) {}
};

/// A step as configured, with whatever its stages share.
class Step : Pinned {
public:
    virtual ~Step() = default;

    /// One line for `weir check`.
    virtual std::string describe() const = 0;

    /// For the reliability statistics, from any worker. A step that never sheds has none.
    virtual record::Ignored ignored() const { return {}; }

    /// The filter of a step that does nothing but apply one, so that records which cannot match
    /// need never reach it.
    virtual const filter::Filter* only_filter() const { return nullptr; }

    /// Whether records may wait in it for long, where a crash would lose them.
    virtual bool delays_records() const { return false; }

    /// Null unless it has intervals that can outlast the process.
    virtual aggregate::Persistence* persistence() { return nullptr; }

    /// The rate of its flows, if those that it takes have `before`.
    virtual record::Rate rate_after(record::Rate before) const { return before; }
    virtual bool passes_options() const { return true; }

    /// Takes the anonymizer of the steps before, if any, and returns that which holds after this
    /// one.
    virtual const record::Anonymizer* follow(const record::Anonymizer* earlier) { return earlier; }

    /// Each worker calls this once, on its own thread and at the same time as the others.
    virtual std::unique_ptr<Stage> make_stage(const StageContext& context) = 0;
};

/// Builds a step from its setting in a pipeline, however long that takes. Throws `ConfigError`.
using StepFactory = std::unique_ptr<Step> (*)(const Setting&, const ipfix::Registry&);

}  // namespace weir::process
