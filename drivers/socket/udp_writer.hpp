#pragma once

#include "drivers/socket/resolver.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "export/shared_output.hpp"
#include "runtime/drain.hpp"

namespace weir::drivers::socket {

/// Sends each message as one datagram through the kernel.
class UdpWriter final : public runtime::MessageWriter {
public:
    /// With `spoofs`, messages may name another sender. Throws `Failure`.
    UdpWriter(const net::Endpoint& peer, u16 source_port, bool spoofs,
              exporting::SharedOutput& shared);

    /// For an output whose collector goes by a name.
    UdpWriter(const config::Output& output, exporting::SharedOutput& shared);

    void write(Bytes octets, std::span<const exporting::Tally> messages,
               exporting::DeliveryCounters& counters) override;

    /// Resolves a host name again and again.
    Millis tend(exporting::DeliveryCounters& counters, bool may_wait) override;
    bool close() override { return true; }

private:
    void follow(const Resolution& resolution);
    void note_refusal(const exporting::Tally& tally);
    void ask_for_repeat();

    exporting::SharedOutput& shared_;
    const config::Output* named_ = nullptr;  // if its collector goes by a name
    std::future<Resolution> resolving_;
    Millis next_resolving_ = 0;
    std::string logged_failure_;
    Descriptor socket_;
    SocketAddress peer_;
    int logged_error_ = 0;
    bool owes_repeat_ = false;  // of templates or options records that were refused
    Millis next_repeat_ = 0;
};

}  // namespace weir::drivers::socket
