#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "app/query/files.hpp"
#include "app/query/gates.hpp"
#include "app/query/printer.hpp"

namespace weir::app::query {

/// What a lane has to say of a part.
struct Outcome {
    std::vector<std::string> warnings;
    bool is_damaged = false;
    bool has_deferred_flows = false;
    bool needs_history = false;  // of those, from before the question's times
};

/// One thread's pipeline: a collector for each part, the question's steps, and its lines.
///
/// A total counter adds what it has gained since its flow's last record, which may be in another
/// file. So parts that are read side by side defer such flows, and are read again in order for
/// them.
class Lane : Pinned {
public:
    enum class Pass : u8 { first, for_deferred_flows };

    /// Lanes are the workers of the steps, and are numbered from 0.
    Lane(Question& question, Answer& answer, CounterRegistry& counters, u32 number, u32 lanes);

    /// `number` is the part's place in the answer, and frames outside `scope` are passed over. Adds
    /// the stored octets that it has passed to `progress`. Throws `Failure`.
    Outcome read(const Part& part, std::size_t number, const Scope& scope, Pass pass,
                 std::atomic<u64>& progress);

    /// Once all parts are read, each lane hands its sums to lane 0, which then prints them.
    void hand_over();
    void print_sums(std::size_t part);

private:
    const Question& question_;
    Answer& answer_;
    Time now_;
    ipfix::LayoutPool layouts_;
    HandleAllocator source_handles_;
    record::Source mediator_{.handle = source_handles_.allocate()};

    // The last first.
    Printer printer_;
    std::unique_ptr<process::Stage> aggregate_;
    std::optional<OrderGate> order_;
    std::unique_ptr<process::Stage> select_;
    std::optional<TimeGate> times_;
    record::Consumer* first_ = &printer_;
};

}  // namespace weir::app::query
