#pragma once

#include <vector>

#include "runtime/output/queue_sink.hpp"
#include "runtime/output/writer.hpp"

namespace weir::runtime {

/// All the outputs that leave through the kernel: each has a queue, and a task on the I/O pool.
class QueuedOutputs {
public:
    explicit QueuedOutputs(u32 workers) : buffers_(workers), transmitters_(workers) {}

    /// Each worker calls this once, on its own thread.
    void connect(u32 worker, Wiring& wiring);

    /// The writer is made at once, and may throw `Failure`, unless the output has to await
    /// another's end.
    std::unique_ptr<OutputChannel> open(Output& output, Writer::Make make_writer);

    IoPool& pool() { return pool_; }

private:
    std::vector<QueueTransmitter::Buffers> buffers_;
    std::vector<QueueTransmitter*> transmitters_;
    IoPool pool_;
};

}  // namespace weir::runtime
