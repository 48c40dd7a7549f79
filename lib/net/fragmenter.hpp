#pragma once

#include "net/frame_builder.hpp"
#include "net/payload.hpp"

namespace weir::net {

/// Cuts one UDP datagram into the frames of its IP fragments (RFC 791, RFC 8200 section 4.5).
class Fragmenter {
public:
    /// `id` must differ from that of any other recent datagram between the two addresses.
    Fragmenter(const FrameBuilder& builder, const Endpoint& from, Payload& payload, u16 mtu,
               u32 id);

    std::size_t count() const { return (udp_header_size + payload_.size() + room_ - 1) / room_; }

    /// Returns the size of the frame.
    u16 write(std::size_t index, u8* frame) const;

private:
    const FrameBuilder& builder_;
    Bytes payload_;
    std::size_t room_;  // for the datagram's octets in each fragment
    u32 id_;
    std::array<u8, FrameBuilder::largest_header> headers_{};  // of the whole datagram
};

}  // namespace weir::net
