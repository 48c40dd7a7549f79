#include "export/stated_rates.hpp"

#include <xxhash.h>

#include <algorithm>

#include "core/cursor.hpp"
#include "core/error.hpp"

namespace weir::exporting {
namespace {

constexpr std::string_view rates_magic = "WEIRRATE";
constexpr u32 rates_version = 1;

}  // namespace

bool StatedRates::contains(u64 key) const {
    const std::scoped_lock lock(mutex_);
    return keys_.contains(key);
}

void StatedRates::set(u64 key, bool is_sampled) {
    constexpr std::size_t most = 1 << 20;
    const std::scoped_lock lock(mutex_);
    if (!is_sampled) {
        version_ += keys_.erase(key);
    } else if (!keys_.contains(key)) {
        if (keys_.size() >= most) {
            keys_.clear();
        }
        keys_.insert(key);
        ++version_;
    }
}

std::vector<u8> StatedRates::encode() const {
    std::vector<u8> content;
    append_bytes(content, as_bytes(rates_magic));
    append_uint(content, 4, rates_version);
    std::vector<u64> keys;
    {
        const std::scoped_lock lock(mutex_);
        keys.assign(keys_.begin(), keys_.end());
    }
    std::ranges::for_each(keys, [&](u64 key) { append_uint(content, sizeof key, key); });
    append_uint(content, sizeof(u64), XXH64(content.data(), content.size(), 0));
    return content;
}

void StatedRates::restore(Bytes content) {
    const Bytes checked = content.first(content.size() - std::min(content.size(), sizeof(u64)));
    Cursor cursor(checked);
    if (as_text(cursor.take(rates_magic.size())) != rates_magic ||
        cursor.read32() != rates_version) {
        throw BadValue("it is not a file of rates that this Weir can read");
    }
    if (load64(content.last(sizeof(u64)).data()) != XXH64(checked.data(), checked.size(), 0)) {
        throw BadValue("its checksum is wrong");
    }
    const std::scoped_lock lock(mutex_);
    while (cursor.rest().size() >= sizeof(u64)) {
        keys_.insert(cursor.read64());
    }
}

}  // namespace weir::exporting
