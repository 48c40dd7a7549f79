#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "record/field_name.hpp"

namespace weir::process::filter {

/// Something that holds of every record which matches a filter, and that an index can look up: one
/// of a few fields has a value in one of a few ranges.
struct Guard {
    enum class Kind : u8 { number, address, text };

    struct Exporter {
        record::FieldName field;
        u128 address;
    };

    struct Keys {
        std::vector<std::pair<u128, u128>> ranges;  // the first and last of each
        u64 hash = 0;

        void add(u128 first, u128 last);
    };

    struct Term {
        record::FieldName field;
        Kind kind;
        std::shared_ptr<const Keys> keys;
        std::optional<Exporter> exporter;  // the only one that counts; then keys have 32 bits
    };

    std::vector<Term> terms;

    /// For guards that all hold. Routers use the same numbers for their interfaces, so an index
    /// can tell those apart only together with the exporter.
    static void tie_to_exporter(std::span<Guard> guards);

    /// Different texts may share a key.
    static u64 key_of(Bytes text);

    /// Whether it tells kinds of traffic apart, such as protocols, rather than whose traffic it is.
    bool is_about_kind() const;

    /// Equal guards have the same.
    u64 fingerprint() const;
};

/// Makes the guards of one predicate. Those that exist at one time share their keys, which may be
/// millions.
class GuardMaker {
public:
    /// `ranges_of()` gives the first and last key of each range.
    template <class RangesOf>
    Guard make(const record::FieldName& field, Guard::Kind kind, const RangesOf& ranges_of) const {
        const std::scoped_lock lock(mutex_);
        std::shared_ptr<Guard::Keys> keys = keys_.lock();
        if (!keys) {
            keys = std::make_shared<Guard::Keys>();
            for (const auto& [first, last] : ranges_of()) {
                keys->add(first, last);
            }
            keys_ = keys;
        }
        return {.terms = {{.field = field, .kind = kind, .keys = std::move(keys)}}};
    }

private:
    mutable std::mutex mutex_;
    mutable std::weak_ptr<Guard::Keys> keys_;
};

}  // namespace weir::process::filter
