#pragma once

#include <memory>
#include <span>
#include <vector>

#include "config/config.hpp"

namespace weir::drivers::file {

/// Compresses octets into one frame. A row of frames is a valid file in each of the formats.
void compress(config::Compression method, Bytes octets, std::vector<u8>& frame);

/// With zstd, at a level that leaves IPFIX a tenth larger, but is much quicker to write and read.
void compress_for_search(Bytes octets, std::vector<u8>& frame);

/// Tells the method from the first octets of a file (RFC 5655 section 10.2).
config::Compression compression_of(Bytes start);

class Decompressor : Pinned {
public:
    /// Not for `none`.
    static std::unique_ptr<Decompressor> make(config::Compression method);

    virtual ~Decompressor() = default;

    /// Takes what it uses off both. False if the data is damaged.
    virtual bool advance(Bytes& in, std::span<u8>& out) = 0;

    bool is_between_frames = true;
};

}  // namespace weir::drivers::file
