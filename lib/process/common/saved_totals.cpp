#include "process/common/saved_totals.hpp"

#include <algorithm>

#include "core/cursor.hpp"
#include "core/state_frame.hpp"

namespace weir::process {
namespace {

constexpr StateFrame totals_frame{.magic = "WEIRSUMS", .version = 1, .subject = "flow totals"};

}  // namespace

bool SavedTotals::restore(Bytes content) {
    Cursor in(totals_frame.open(content));
    const bool is_whole = in.read8() != 0;
    const Digest seed{.high = in.read64(), .low = in.read64()};
    const auto flows = std::make_shared<Table>();
    while (!in.rest().empty()) {
        Entry& entry = (*flows)[Digest{.high = in.read64(), .low = in.read64()}];
        entry = {.totals = {.start = in.read64(), .end = in.read64()}, .expiry = in.read64()};
        entry.totals.latest.resize(in.read8());
        std::ranges::generate(entry.totals.latest, [&] { return in.read64(); });
        expiry_ = std::max(expiry_, entry.expiry);
    }
    if (!in.ok()) {
        throw BadValue("it ends within a flow");
    }
    seed_ = seed;
    earlier_ = flows->empty() ? nullptr : flows;
    is_restored_ = true;
    return is_whole;
}

std::vector<u8> SavedTotals::encode(bool is_whole, Millis wall) const {
    std::vector<u8> content = totals_frame.begin();
    const auto append = [&](const auto& words) {
        std::ranges::for_each(words, [&](u64 word) { append_uint(content, sizeof word, word); });
    };
    const auto append_flows = [&](const Table& flows) {
        for (const auto& [key, entry] : flows) {
            if (entry.holds_at(wall)) {
                append(std::array{key.high, key.low, entry.totals.start, entry.totals.end,
                                  entry.expiry});
                append_uint(content, 1, entry.totals.latest.size());
                append(entry.totals.latest);
            }
        }
    };
    append_uint(content, 1, is_whole ? 1 : 0);
    append(std::array{seed_.high, seed_.low});
    if (is_whole && !is_off_) {
        const std::scoped_lock lock(mutex_);
        if (earlier_) {
            append_flows(*earlier_);
        }
        std::ranges::for_each(left_, append_flows);
    }
    StateFrame::end(content);
    return content;
}

void SavedTotals::expire(Millis wall) {
    std::shared_ptr<const Table> expired;  // is freed outside the lock
    if (wall > expiry_) {
        const std::scoped_lock lock(mutex_);
        expired = std::move(earlier_);
    }
}

std::shared_ptr<const SavedTotals::Table> SavedTotals::use() {
    is_in_use_ = true;
    const std::scoped_lock lock(mutex_);
    return is_off_ ? nullptr : earlier_;
}

void SavedTotals::leave(Table flows) {
    const std::scoped_lock lock(mutex_);
    left_.push_back(std::move(flows));
}

}  // namespace weir::process
