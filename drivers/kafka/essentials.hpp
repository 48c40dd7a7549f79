#pragma once

#include <vector>

#include "ipfix/template_table.hpp"
#include "record/options_cache.hpp"

namespace weir::drivers::kafka {

/// The options records of one domain without which its flows cannot be read, or read right. Each
/// Kafka message repeats them.
class Essentials {
public:
    using Entry = record::OptionsCache::Entry;

    static bool include(const ipfix::Layout& layout);

    /// Forgets what came in, or is about, a template that has been withdrawn since the last call,
    /// even if it is back.
    void follow(const ipfix::TemplateTable& templates);

    void put(const ipfix::Layout& layout, u16 template_id, Bytes record);

    /// The newest that fit, in their order, but the origin first.
    std::vector<const Entry*> choose() const;

private:
    record::OptionsCache cache_;
    u64 latest_template_ = 0;
};

}  // namespace weir::drivers::kafka
