// The ways to hide an IP or a MAC address. One of all zeros stands for none, and stays so.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "core/setting.hpp"
#include "process/anonymize/crypto_pan.hpp"
#include "process/anonymize/permutation.hpp"
#include "record/anonymization.hpp"

namespace weir::process::anonymize {

/// A method as it is written, such as "truncate/24/48".
struct Method {
    enum class Kind : u8 { keep, remove, truncate, reverse_truncate, permute, structured };

    Kind kind = Kind::remove;
    std::array<unsigned, 2> kept_bits{};

    /// `structured` is the name of that kind, and `widths` are those of the addresses. Throws
    /// `ConfigError`.
    static Method parse(const Setting& setting, std::string_view structured,
                        std::span<const unsigned> widths, bool has_key);

    record::Anonymization::Technique technique() const;

    /// The bits that a truncation leaves of the address of one of the `widths`.
    u128 mask(std::size_t which, unsigned width) const;
};

class AddressMethod {
public:
    AddressMethod(const Setting& setting, const std::optional<Key>& key);

    const Method& method() const { return method_; }
    void apply(std::span<net::Address> addresses, CryptoPan::Cache* cache) const;

private:
    void apply_to_specified(std::span<net::Address> addresses, CryptoPan::Cache* cache) const;

    Method method_;
    std::unique_ptr<CryptoPan> crypto_pan_;
    std::optional<Permutation> v4_permutation_;
    std::optional<Aes> v6_permutation_;
};

class MacMethod {
public:
    /// Without a setting, the best that the key allows.
    MacMethod(const Setting* setting, const std::optional<Key>& key);

    const Method& method() const { return method_; }
    void apply(std::span<u64> macs) const;

private:
    Method method_;
    std::vector<Permutation> parts_;  // the highest first
};

}  // namespace weir::process::anonymize
