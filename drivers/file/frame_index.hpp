// In a zstd archive, a skippable frame (RFC 8878 section 3.1.2) tells what the next frame holds, so
// that a search can pass over that. docs/formats.md has the stored form, which may never change.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "core/time.hpp"
#include "ipfix/iana.hpp"
#include "net/address.hpp"

namespace weir::drivers::file {

struct FrameIndex {
    static constexpr std::size_t header_size = 8;
    static constexpr std::array host_elements{ie::sourceIPv4Address, ie::destinationIPv4Address,
                                              ie::sourceIPv6Address, ie::destinationIPv6Address};

    u32 frame_size = 0;
    Millis earliest = never;  // start of a flow
    Millis latest = 0;        // end of one
    Bytes hosts;              // a Bloom filter of the values of `host_elements`
    Bytes context;            // a frame of the same messages without their flows, if any are left

    /// The size of the whole skippable frame that has this header, or 0 if it can be no index.
    static std::size_t size_of(Bytes header);
    /// It points into `stored`. Nothing if that is damaged, or of another program.
    static std::optional<FrameIndex> parse(Bytes stored);
    void append_to(std::vector<u8>& out) const;

    static u64 hash_of(const net::Address& host);
    static void make_filter(std::span<const u64> hashes, std::vector<u8>& filter);
    bool may_hold(u64 hash) const;
};

}  // namespace weir::drivers::file
