#pragma once

#include <map>
#include <vector>

#include "runtime/driver.hpp"
#include "runtime/io/io_pool.hpp"
#include "runtime/output/output_queue.hpp"

namespace weir::runtime {

/// One worker's ends of all output queues. Only those with something queued are ever looked at.
class QueueTransmitter final : public Transmitter {
public:
    /// One worker's, by size. They must outlive all messages.
    using Buffers = std::map<u16, exporting::BufferPool>;

    explicit QueueTransmitter(Buffers& buffers) : buffers_(buffers) {}

    /// The queue and its task must last until the sink has let go.
    std::unique_ptr<exporting::Sink> connect(Output& output, u32 worker, OutputQueue& queue,
                                             IoTask& task);

    Load poll() override;
    exporting::Congestion congestion() const override { return congestion_; }
    bool holds_from_before(Millis time) override;
    void stop() override { is_stopped_ = true; }
    bool has_ended() const override;

private:
    class QueueSink;

    Buffers& buffers_;
    std::vector<QueueSink*> active_;
    exporting::Congestion congestion_ = exporting::Congestion::none;
    Millis polled_ = 0;
    bool is_stopped_ = false;
};

}  // namespace weir::runtime
