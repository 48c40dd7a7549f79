#pragma once

#include "collect/datagram.hpp"
#include "export/settings.hpp"
#include "export/sink.hpp"
#include "net/wire.hpp"

namespace weir::replicate {

/// One worker's end of an output with `format = "raw"`.
class RawOutput : Pinned {
public:
    RawOutput(const exporting::Settings& settings, exporting::Sink& sink,
              const net::Address& collector, const std::atomic<bool>& is_standby,
              CounterGroup& counters)
        : sink_(sink),
          is_standby_(is_standby),
          spoofs_(settings.origin == exporting::OriginMode::spoof),
          is_v4_(collector.is_v4()),
          largest_(net::largest_udp_payload(collector)),
          datagrams_in_(counters.counter("datagrams_in", "Datagrams given to the raw output")),
          standby_(counters.counter("standby_datagrams",
                                    "Datagrams not sent because Weir was on standby")),
          oversize_(counters.loss("oversize_datagrams",
                                  "Datagrams dropped as too large for UDP to the collector")),
          not_spoofed_(
              counters.loss("not_spoofed",
                            "Datagrams sent from Weir's own address instead of the exporter's, "
                            "because the exporter has no address of the collector's IP version")) {}

    /// `payload` is the datagram's.
    void send(const collect::Datagram& datagram, net::Payload& payload) {
        ++datagrams_in_;
        if (is_standby_.load(std::memory_order_relaxed)) [[unlikely]] {
            ++standby_;
            return;
        }
        if (datagram.payload.size() > largest_) [[unlikely]] {
            ++oversize_;
            return;
        }
        exporting::Tally tally{.octets = static_cast<u16>(datagram.payload.size()), .is_raw = true};
        if (spoofs_) {
            const net::Address& sender = datagram.source.address;
            if (datagram.has_sender && sender.is_v4() == is_v4_ && !sender.is_unspecified())
                [[likely]] {
                tally.sender = sender;
                tally.sender_port = datagram.source.port;
            } else {
                ++not_spoofed_;
            }
        }
        sink_.send_raw(payload, tally);
    }

private:
    exporting::Sink& sink_;
    const std::atomic<bool>& is_standby_;
    bool spoofs_;
    bool is_v4_;
    u16 largest_;
    Counter& datagrams_in_;
    Counter& standby_;
    Counter& oversize_;
    Counter& not_spoofed_;
};

}  // namespace weir::replicate
