#pragma once

#include <functional>
#include <span>

#include "export/exporter.hpp"
#include "record/ignored.hpp"

namespace weir::exporting {

/// Sends an output's reliability statistics, for its Exporting Process (RFC 7011 section 4.3) and
/// for the Intermediate Processes that feed it (RFC 7119 section 10.1), in domain 0.
class Statistics {
public:
    struct Process {
        u32 id;
        std::function<record::Ignored()> ignored;
    };

    Statistics(Exporter& exporter, u32 id, const record::Source& mediator)
        : exporter_(exporter), id_(id), mediator_(mediator) {}

    /// They must stay where they are.
    void set_processes(std::span<const Process> processes) { processes_ = processes; }

    void report_if_due();
    /// With no period set, only if more has been lost since the last report.
    void report();

private:
    Exporter& exporter_;
    u32 id_;
    const record::Source& mediator_;
    std::span<const Process> processes_;
    Millis due_ = 0;
    u64 reported_losses_ = 0;
};

}  // namespace weir::exporting
