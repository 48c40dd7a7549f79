#pragma once

#include <functional>
#include <span>
#include <vector>

#include "process/step.hpp"
#include "runtime/worker/ready_flags.hpp"

namespace weir::runtime {

/// The stages of one graph that keep records back, each after those that feed it. They have the
/// same numbers on all workers.
///
/// A few are simply all polled. Of thousands, most have nothing to do, so a pass polls only those
/// that have been given records or found work on some worker, and a few others in turn for their
/// timers.
class Holders {
public:
    struct Holder {
        process::Stage* stage = nullptr;          // null once another graph has it
        std::span<const std::size_t> downstream;  // its outputs
        u32 depth = 0;                            // above that of all that feed it
        bool is_always_polled = false;
        bool is_backed_up = false;
    };

    struct Progress {
        bool is_due = false;
        bool is_free = false;  // some of that waits for no output
        bool is_backed_up = false;
    };

    using MayEmit = std::function<bool(const Holder&)>;

    /// A replay polls all of them every time, so that its result does not depend on its speed.
    Holders(ReadyFlags& ready, u32 worker, bool is_replay)
        : ready_(ready), worker_(worker), polls_all_(is_replay) {}

    void add(const Holder& holder);
    void give_up(std::size_t index);
    void clear();

    std::span<const Holder> all() const { return holders_; }
    /// One more than the greatest depth.
    u32 depths() const { return depths_; }

    /// The stage has been given records.
    void wake(std::size_t index) {
        if (!are_few()) [[unlikely]] {
            ready_.raise(index);
        }
    }

    /// Has the stages do a slice of what is due.
    Progress poll(const MayEmit& may_emit);

    /// No more records will come to the stage, on any worker.
    void finish(std::size_t index);
    /// Does that for a slice of the stages of one depth. Returns whether it has come to their end.
    bool finish_some(u32 depth);

private:
    bool are_few() const { return holders_.size() <= 32; }
    void mark(std::size_t index);
    void begin_pass();
    bool find_next();
    bool poll_one(Holder& holder, const MayEmit& may_emit);

    ReadyFlags& ready_;
    u32 worker_;
    bool polls_all_;
    std::vector<Holder> holders_;
    u32 depths_ = 0;
    std::vector<u64> always_;  // a bit for each
    std::vector<u64> marked_;  // for this pass, or if it is beyond them for the next
    bool is_in_pass_ = false;
    std::size_t next_ = 0;  // in this pass
    std::size_t next_in_turn_ = 0;
    std::size_t next_to_finish_ = 0;
    std::size_t backed_up_ = 0;
    Progress pass_;
};

}  // namespace weir::runtime
