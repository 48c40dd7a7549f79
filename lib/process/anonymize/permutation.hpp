#pragma once

#include <span>
#include <string_view>

#include "process/anonymize/aes.hpp"
#include "process/anonymize/key.hpp"

namespace weir::process::anonymize {

/// A keyed permutation of numbers that are narrower than an AES block: a Feistel network of ten
/// rounds, with AES for its round function.
class Permutation {
public:
    /// `bits` is even, and at most 64. Each purpose gets another permutation.
    Permutation(const Key& key, std::string_view purpose, unsigned bits);

    /// In place. Numbers below `least` stay as they are, and no other becomes one of them.
    void apply(std::span<u64> numbers, u64 least) const;

private:
    void encipher(std::span<u64> numbers) const;

    Aes aes_;
    unsigned half_;
};

}  // namespace weir::process::anonymize
