#pragma once

#include <algorithm>
#include <vector>

#include "core/prefetch.hpp"
#include "core/types.hpp"

namespace weir {

/// An immutable map from every key to a number, which changes at a list of boundaries. Prefix
/// tables and sets of ranges are flattened into one, so a look-up never backtracks.
template <class Key>
class StepFunction {
public:
    static constexpr u32 none = ~u32{0};

    struct Range {
        Key first;
        Key last;
        u32 value;
    };

    /// Of ranges that nest, as prefixes do, the innermost counts. Equal ones must have one value.
    static StepFunction of_nested(std::vector<Range> ranges) {
        std::ranges::sort(ranges, [](const Range& a, const Range& b) {
            return a.first != b.first ? a.first < b.first : a.last > b.last;
        });
        StepFunction function;
        std::vector<Range> open;
        const auto close_innermost = [&] {
            const Key last = open.back().last;
            open.pop_back();
            if (last != static_cast<Key>(~Key{0})) {
                function.step(last + 1, open.empty() ? none : open.back().value);
            }
        };
        for (const Range& range : ranges) {
            while (!open.empty() && open.back().last < range.first) {
                close_innermost();
            }
            function.step(range.first, range.value);
            open.push_back(range);
        }
        while (!open.empty()) {
            close_innermost();
        }
        function.finish();
        return function;
    }

    /// From `first` on, until a later call, keys have this value. Calls come in rising order.
    void step(Key first, u32 value) {
        if (steps_.back().first == first) {
            steps_.pop_back();
        }
        if (steps_.empty() || steps_.back().value != value) {
            steps_.push_back({.first = first, .value = value});
        }
    }

    /// Cuts the span of the boundaries into equal slots, and notes which step begins each.
    void finish() {
        steps_.shrink_to_fit();
        base_ = steps_[steps_.size() > 1 ? 1 : 0].first;
        const Key span = steps_.back().first - base_;
        for (shift_ = 0; span >> shift_ >= 2 * steps_.size();) {
            ++shift_;
        }
        last_slot_ = static_cast<u32>(span >> shift_);
        slots_.assign(1, 0);
        for (u32 slot = 1, at = 0; slot <= last_slot_; ++slot) {
            const Key first = base_ + (static_cast<Key>(slot) << shift_);
            while (at + 1 < steps_.size() && steps_[at + 1].first <= first) {
                ++at;
            }
            slots_.push_back(at);
        }
        slots_.push_back(static_cast<u32>(steps_.size() - 1));
    }

    u32 operator()(Key key) const {
        const u32 slot = slot_of(key);
        const Step* at = &steps_[slots_[slot]];
        for (u32 count = slots_[slot + 1] - slots_[slot] + 1; count > 1; count -= count / 2) {
            at += at[count / 2].first <= key ? count / 2 : 0;
        }
        return at->value;
    }

    /// A large function misses the cache twice, so a batch calls each of these in a pass of its
    /// own.
    void prefetch_slot(Key key) const { weir::prefetch(&slots_[slot_of(key)]); }
    void prefetch_step(Key key) const { weir::prefetch(&steps_[slots_[slot_of(key)]]); }
    bool is_large() const { return steps_.size() > 16384; }

private:
    struct Step {
        Key first;
        u32 value;
    };

    u32 slot_of(Key key) const {
        return static_cast<u32>(
            std::min<Key>((std::max(key, base_) - base_) >> shift_, last_slot_));
    }

    std::vector<Step> steps_{{.first = 0, .value = none}};
    std::vector<u32> slots_{0, 0};
    Key base_ = 0;
    u32 shift_ = 0;
    u32 last_slot_ = 0;
};

}  // namespace weir
