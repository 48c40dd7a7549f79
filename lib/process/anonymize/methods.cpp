#include "process/anonymize/methods.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/text.hpp"
#include "record/batch.hpp"

namespace weir::process::anonymize {

using Kind = Method::Kind;

Method Method::parse(const Setting& setting, std::string_view structured,
                     std::span<const unsigned> widths, bool has_key) {
    const std::array<std::string_view, 6> names{
        "keep", "remove", "truncate", "reverse_truncate", "permute", structured};
    const std::vector<std::string_view> parts = split(setting.string(), '/');
    const auto* name = std::ranges::find_if(names, [&](std::string_view each) {
        return equal_ignoring_case(each, trim(parts.front()));
    });
    if (name == names.end()) {
        setting.fail(fmt::format("'{}' must be one of {}, not {}", setting.name,
                                 fmt::join(names, ", "), quote(setting.value)));
    }
    Method method{.kind = static_cast<Kind>(name - names.begin())};
    const bool truncates = method.kind == Kind::truncate || method.kind == Kind::reverse_truncate;
    if (parts.size() > 1 + (truncates ? widths.size() : 0)) {
        setting.fail(quote(setting.value) + " has too many lengths");
    }
    if (method.kind >= Kind::permute && !has_key) {
        setting.fail(fmt::format("{} needs a 'key_file'", quote(setting.value)));
    }
    method.kept_bits = method.kind == Kind::reverse_truncate && widths.size() == 2
                           ? std::array{8U, 16U}
                           : std::array{24U, 48U};
    for (std::size_t i = 1; i < parts.size(); ++i) {
        const std::optional<u64> bits = parse_unsigned(trim(parts[i]));
        if (!bits || *bits > widths[i - 1]) {
            setting.fail(
                fmt::format("the length {} must be from 0 to {}", quote(parts[i]), widths[i - 1]));
        }
        method.kept_bits[i - 1] = static_cast<unsigned>(*bits);
    }
    return method;
}

record::Anonymization::Technique Method::technique() const {
    using enum record::Anonymization::Technique;
    return std::array{none,        truncation,
                      truncation,  reverse_truncation,
                      permutation, structured_permutation}[static_cast<u8>(kind)];
}

u128 Method::mask(std::size_t which, unsigned width) const {
    const auto lowest = [](unsigned bits) {
        return bits == 128 ? ~u128{0} : (u128{1} << bits) - 1;
    };
    const unsigned kept = kind == Kind::remove ? 0 : kept_bits[which];
    return kind == Kind::reverse_truncate ? lowest(kept) : lowest(width) & ~lowest(width - kept);
}

AddressMethod::AddressMethod(const Setting& setting, const std::optional<Key>& key)
    : method_(Method::parse(setting, "cryptopan", std::array{32U, 128U}, key.has_value())) {
    if (method_.kind == Kind::structured) {
        crypto_pan_ = std::make_unique<CryptoPan>(*key);
    } else if (method_.kind == Kind::permute) {
        v4_permutation_.emplace(*key, "IPv4", 32);
        v6_permutation_.emplace(key->derive("IPv6"), best_aes_kernel());
    }
}

void AddressMethod::apply(std::span<net::Address> addresses, CryptoPan::Cache* cache) const {
    const auto is_none = [](const net::Address& address) { return address.is_unspecified(); };
    while (method_.kind != Kind::keep && !addresses.empty()) {
        const auto end = std::ranges::find_if(addresses, is_none);
        apply_to_specified({addresses.begin(), end}, cache);
        addresses = {std::find_if_not(end, addresses.end(), is_none), addresses.end()};
    }
}

void AddressMethod::apply_to_specified(std::span<net::Address> addresses,
                                       CryptoPan::Cache* cache) const {
    if (crypto_pan_) {
        crypto_pan_->apply(addresses, cache);
        return;
    }
    record::PerRecord<u64> numbers;
    if (v4_permutation_) {
        std::ranges::transform(addresses, numbers.begin(), [](const net::Address& each) {
            return each.is_v4() ? each.v4_value() : 0;
        });
        v4_permutation_->apply({numbers.data(), addresses.size()}, 1);
    }
    const auto v4_mask = static_cast<u32>(method_.mask(0, 32));
    const u128 v6_mask = method_.mask(1, 128);
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        net::Address& address = addresses[i];
        if (address.is_v4()) {
            address = net::Address::v4(v4_permutation_ ? static_cast<u32>(numbers[i])
                                                       : address.v4_value() & v4_mask);
        } else if (v6_permutation_) {
            Block block;
            address.store_v6(block.octets.data());
            v6_permutation_->encrypt({&block, 1});
            address = net::Address::load_v6(block.octets.data());
        } else {
            address = net::Address::of(address.number() & v6_mask);
        }
    }
}

MacMethod::MacMethod(const Setting* setting, const std::optional<Key>& key)
    : method_(setting != nullptr
                  ? Method::parse(*setting, "structured", std::array{48U}, key.has_value())
                  : Method{.kind = key ? Kind::structured : Kind::remove}) {
    if (method_.kind == Kind::permute) {
        parts_.emplace_back(*key, "MAC", 48);
    } else if (method_.kind == Kind::structured) {
        parts_.emplace_back(*key, "MAC vendor", 24);
        parts_.emplace_back(*key, "MAC device", 24);
    }
}

void MacMethod::apply(std::span<u64> macs) const {
    constexpr unsigned half = 24;
    if (method_.kind == Kind::permute) {
        parts_.front().apply(macs, 1);
    } else if (method_.kind == Kind::structured) {
        record::PerRecord<u64> vendors;
        record::PerRecord<u64> devices;
        std::ranges::transform(macs, vendors.begin(), [](u64 mac) { return mac >> half; });
        std::ranges::transform(macs, devices.begin(),
                               [](u64 mac) { return mac & largest_uint(3); });
        parts_.front().apply({vendors.data(), macs.size()}, 0);
        parts_.back().apply({devices.data(), macs.size()}, 0);
        for (std::size_t i = 0; i < macs.size(); ++i) {
            macs[i] = macs[i] == 0 ? 0 : vendors[i] << half | devices[i];
        }
    } else if (method_.kind != Kind::keep) {
        std::ranges::for_each(
            macs, [mask = static_cast<u64>(method_.mask(0, 48))](u64& mac) { mac &= mask; });
    }
}

}  // namespace weir::process::anonymize
