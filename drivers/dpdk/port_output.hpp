#pragma once

#include <functional>
#include <mutex>
#include <vector>

#include "drivers/dpdk/port_host.hpp"
#include "drivers/dpdk/port_transmitter.hpp"
#include "runtime/output/output.hpp"

namespace weir::drivers::dpdk {

/// An output via a port. Its messages are built straight in the buffers that the card will send.
/// While its link is down, its next hop unknown or its rate limit reached, each worker holds copies
/// instead.
class PortOutput final : public runtime::OutputChannel {
public:
    /// `transmitters` are the port's, by worker, once the workers have connected.
    PortOutput(runtime::Output& output, u16 account, PortHost& host,
               std::span<PortTransmitter* const> transmitters);
    ~PortOutput() override { host_.remove(route_); }

    std::unique_ptr<exporting::Sink> connect(u32 worker) override;

    /// Counts what the workers still held at the end. That comes only now, so that Kafka inputs
    /// learn of it and leave their offsets alone.
    bool close() override;

private:
    class UdpSink;

    runtime::Output& output_;
    u16 account_;
    PortHost& host_;
    std::span<PortTransmitter* const> transmitters_;
    Route route_;
    std::mutex mutex_;
    std::vector<exporting::Tally> abandoned_;
};

}  // namespace weir::drivers::dpdk
