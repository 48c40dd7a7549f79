// What the steps that hold records back have in common.
#pragma once

#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/setting.hpp"
#include "record/field_name.hpp"
#include "record/ignored.hpp"

namespace weir::process {

/// The settings that they all have.
struct Waiting {
    std::vector<record::FieldName> keys;
    Millis window = 0;
    bool waits_for_window = true;  // or else each record is decided at once
    u64 max_keys = 4'000'000;
    u64 max_memory = u64{1} << 30;

    /// Allows these settings and `others`. Throws `ConfigError`.
    static Waiting parse(const Setting& setting, const ipfix::Registry& registry,
                         Millis usual_window, std::vector<std::string_view> others);
};

/// The names in the `keys` of a step; without that setting, addresses, ports and protocol.
std::vector<record::FieldName> parse_keys(const Setting& setting, const ipfix::Registry& registry);

/// "[a, b]", for `weir check`.
std::string describe_fields(std::span<const record::FieldName> names);

/// The records that a step has left unhandled, on all workers together.
class IgnoredLedger {
public:
    void enter(u64 records, Millis first, Millis last) {
        const std::scoped_lock lock(mutex_);
        total_ = {.records = total_.records + records,
                  .first = total_.records == 0 ? first : total_.first,
                  .last = last};
    }

    record::Ignored total() const {
        const std::scoped_lock lock(mutex_);
        return total_;
    }

private:
    mutable std::mutex mutex_;
    record::Ignored total_;
};

}  // namespace weir::process
