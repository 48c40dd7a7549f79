#include "core/digest.hpp"

#include <xxhash.h>

#include <random>

namespace weir {

u64 secret() {
    std::random_device device;
    return u64{device()} << 32 | device();
}

void Digest::add(Bytes octets) {
    const XXH128_hash_t hash = XXH3_128bits_withSeed(octets.data(), octets.size(), high);
    add(hash.high64);
    add(hash.low64);
}

}  // namespace weir
