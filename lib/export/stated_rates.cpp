#include "export/stated_rates.hpp"

#include <xxhash.h>

#include <algorithm>

#include "core/state_frame.hpp"

namespace weir::exporting {
namespace {

constexpr StateFrame rates_frame{.magic = "WEIRRATE", .version = 1, .subject = "rates"};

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
    std::vector<u8> content = rates_frame.begin();
    std::vector<u64> keys;
    {
        const std::scoped_lock lock(mutex_);
        keys.assign(keys_.begin(), keys_.end());
    }
    std::ranges::for_each(keys, [&](u64 key) { append_uint(content, sizeof key, key); });
    StateFrame::end(content);
    return content;
}

void StatedRates::restore(Bytes content) {
    Cursor cursor(rates_frame.open(content));
    const std::scoped_lock lock(mutex_);
    while (cursor.rest().size() >= sizeof(u64)) {
        keys_.insert(cursor.read64());
    }
}

}  // namespace weir::exporting
