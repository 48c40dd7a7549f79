#pragma once

#include "core/counters.hpp"
#include "net/frame.hpp"
#include "net/reassembler.hpp"

namespace weir::drivers {

/// Gets the UDP datagrams out of the frames of a port or a capture, and counts all else.
class FrameReader {
public:
    enum class Result : u8 {
        nothing,
        in_frame,
        reassembled,  // it lasts only until the next call
    };

    explicit FrameReader(CounterGroup& counters) : group_(counters) {}

    /// `is_wanted(fragment)` is asked before a fragment is kept, and counts those it refuses.
    template <class IsWanted>
    Result read(net::Link link, Bytes frame, Millis now, net::UdpDatagram& udp,
                const IsWanted& is_wanted) {
        ++frames_;
        const net::Verdict verdict = net::parse_udp(link, frame, udp);
        if (verdict == net::Verdict::udp) [[likely]] {
            return Result::in_frame;
        }
        if (verdict != net::Verdict::fragment) {
            reject(verdict);
            return Result::nothing;
        }
        return is_wanted(udp) ? reassemble(udp, now) : Result::nothing;
    }

    /// Gives up on old fragments; with `never`, on all.
    void expire(Millis now) { reassembler_.expire(now); }

private:
    void reject(net::Verdict verdict) {
        ++(verdict == net::Verdict::other       ? other_
           : verdict == net::Verdict::truncated ? truncated_
                                                : malformed_);
    }

    Result reassemble(net::UdpDatagram& udp, Millis now) {
        ++fragments_;
        const Bytes packet = reassembler_.add(udp, now);
        if (packet.empty()) {
            return Result::nothing;
        }
        ++reassembled_;
        const net::Verdict verdict = net::parse_udp(net::Link::raw_ip, packet, udp);
        if (verdict != net::Verdict::udp) {
            reject(verdict);
        }
        return verdict == net::Verdict::udp ? Result::reassembled : Result::nothing;
    }

    CounterGroup& group_;
    Counter& frames_ = group_.counter("frames", "Frames received");
    Counter& other_ = group_.counter("other_frames", "Frames that are not UDP over IP");
    Counter& truncated_ = group_.loss("truncated_frames", "Frames shorter than their headers say");
    Counter& malformed_ = group_.loss("malformed_frames", "Frames with invalid IP or UDP headers");
    Counter& fragments_ = group_.counter("fragments", "IP fragments received");
    Counter& reassembled_ = group_.counter("reassembled", "Datagrams put together from fragments");
    net::Reassembler reassembler_{
        group_.loss("dropped_fragments",
                    "IP fragments dropped because their datagram could not be reassembled")};
};

}  // namespace weir::drivers
