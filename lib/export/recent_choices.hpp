#pragma once

#include <vector>

#include "export/stream.hpp"

namespace weir::exporting {

/// The streams that a source's latest flows have gone to, by the value that decided it. Flows of a
/// few samplers or rates alternate, and to place each anew would cost several times its copy.
class RecentChoices {
public:
    /// All that a choice depends on, but for that value.
    struct Circumstances {
        u64 layout = 0;     // its serial
        record::Rate rate;  // of the envelope
        u16 template_id = 0;

        bool operator==(const Circumstances&) const = default;
    };

    Stream* find(const Circumstances& circumstances, u64 value) const {
        for (const Choice& each : choices_) {
            if (each.value == value && each.circumstances == circumstances) {
                return each.stream;
            }
        }
        return nullptr;
    }

    void add(const Circumstances& circumstances, u64 value, Stream& stream) {
        if (constexpr std::size_t most = 32; choices_.size() < most) {
            choices_.push_back({.value = value, .circumstances = circumstances, .stream = &stream});
        }
    }

    void clear() { choices_.clear(); }

    /// They last for a second at most, so that the domains are seen to be in use.
    void expire(const record::Source& source, const OutputState& output) {
        const Epoch epoch{.second = output.now.steady / second,
                          .rates = source.rates_version,
                          .origin = source.origin_version,
                          .feed = output.feed_version};
        if (std::exchange(epoch_, epoch) != epoch) {
            clear();
        }
    }

private:
    struct Choice {
        u64 value;
        Circumstances circumstances;
        Stream* stream;
    };

    struct Epoch {
        u64 second = 0;
        u32 rates = 0;
        u32 origin = 0;
        u32 feed = 0;

        bool operator==(const Epoch&) const = default;
    };

    std::vector<Choice> choices_;
    Epoch epoch_;
};

}  // namespace weir::exporting
