#pragma once

#include <array>
#include <span>
#include <vector>

#include "net/address.hpp"
#include "process/anonymize/aes.hpp"
#include "process/anonymize/key.hpp"

namespace weir::process::anonymize {

/// Prefix-preserving anonymization (Fan, Xu, Ammar and Moon). Each bit of an address is flipped or
/// not, by the encryption of the bits before it. Those of the first 16 bits are looked up, and the
/// rest are worked out 16 at a time.
class CryptoPan {
public:
    explicit CryptoPan(const Key& key, AesKernel kernel = best_aes_kernel());

    /// In place.
    void apply(std::span<net::Address> addresses) const;

    static constexpr unsigned group = 16;

    /// The block for a bit is the address under `mask`, and `pad` elsewhere. Within a group, the
    /// last bit comes first.
    struct alignas(cache_line) Patterns {
        std::array<Block, group> masks;
        std::array<Block, group> pads;
    };

private:
    using Kernel = void (*)(const Aes&, const Patterns&, std::span<const Block>, u16* flips);

    void flip_groups(std::span<Block> addresses, unsigned groups) const;

    Aes aes_;
    Kernel kernel_;
    std::array<Patterns, 128 / group> patterns_;
    std::vector<u16> first_flips_;
};

}  // namespace weir::process::anonymize
