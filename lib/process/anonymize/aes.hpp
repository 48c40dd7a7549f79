#pragma once

#include <openssl/aes.h>

#include <array>
#include <span>

#include "core/types.hpp"

namespace weir::process::anonymize {

/// The instructions that AES runs on.
enum class AesKernel : u8 { plain, aes_ni, vaes_avx2, vaes_avx512 };

/// The fastest that this processor has. It has all before that too.
AesKernel best_aes_kernel();

struct alignas(16) Block {
    std::array<u8, 16> octets{};
};

/// AES-128 encryption. It never changes, and any thread may use it.
class Aes {
public:
    static constexpr std::size_t rounds = 10;

    Aes(std::span<const u8, 16> key, AesKernel kernel);

    /// In place.
    void encrypt(std::span<Block> blocks) const;

    /// Not for the plain kernel.
    const std::array<Block, rounds + 1>& round_keys() const { return round_keys_; }

private:
    bool is_plain_;
    AES_KEY plain_key_{};
    std::array<Block, rounds + 1> round_keys_;
};

}  // namespace weir::process::anonymize
