#pragma once

#include <array>
#include <span>
#include <vector>

#include "net/address.hpp"
#include "process/anonymize/aes.hpp"
#include "process/anonymize/flip_cache.hpp"
#include "process/anonymize/key.hpp"

namespace weir::process::anonymize {

/// Prefix-preserving anonymization (Fan, Xu, Ammar and Moon). Each bit of an address is flipped or
/// not, by the encryption of the bits before it. Those of the first 16 bits are looked up, and the
/// rest are worked out 16 at a time.
class CryptoPan {
public:
    explicit CryptoPan(const Key& key, AesKernel kernel = best_aes_kernel());

    /// One thread's memory of recent results, for one key.
    struct Cache {
        FlipCache<u32> v4;
        FlipCache<u128> v6;
        FlipCache<u64> sites;  // the /48 prefixes of those
    };

    /// In place.
    void apply(std::span<net::Address> addresses, Cache* cache = nullptr) const;

    static constexpr unsigned group = 16;

    /// The block for a bit is the address under `mask`, and `pad` elsewhere. Within a group, the
    /// last bit comes first.
    struct alignas(cache_line) Patterns {
        std::array<Block, group> masks;
        std::array<Block, group> pads;
    };

private:
    using Kernel = void (*)(const Aes&, const Patterns&, std::span<const Block>, u16* flips);

    template <class Bits>
    void add_flips(std::span<const Bits> addresses, unsigned first_group, unsigned end_group,
                   Bits* flips) const;
    void apply_to_v4(std::span<net::Address> addresses, Cache* cache) const;
    void apply_to_v6(std::span<net::Address> addresses, Cache* cache) const;

    Aes aes_;
    Kernel kernel_;
    std::array<Patterns, 128 / group> patterns_;
    std::vector<u16> first_flips_;
};

}  // namespace weir::process::anonymize
