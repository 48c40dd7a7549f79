#include "process/enrich/options_table.hpp"

#include <algorithm>
#include <memory>

namespace weir::process::enrich {

OptionsTable::OptionsTable(const Spec& spec, const StageContext& context)
    : spec_(spec),
      now_(context.now),
      evicted_(context.counters.loss(
          "evicted",
          "Options records forgotten at 'max_keys', and so no longer used for enrichment")),
      fill_(context.counters, "keys", "Keys in the step's table, limited by 'max_keys'"),
      rows_(spec.lifetime) {}

/// The lowest bit of the high word marks the entry for the domain.
Digest OptionsTable::within(const record::Source& source, Digest key, bool whole_exporter) {
    const net::Address exporter = source.origin.exporter.value_or(net::Endpoint{}).address;
    key.add(exporter.high);
    key.add(exporter.low);
    key.add(whole_exporter           ? ~u64{0}
            : source.origin.exporter ? source.origin.domain
                                     : source.outgoing_domain);
    key.high = key.high << 1 | (whole_exporter ? 0 : 1);
    return key;
}

OptionsTable::Row& OptionsTable::row_for(const Digest& key) {
    auto* entry = rows_.find(key);
    if (entry == nullptr) {
        // Each is there for its domain and for its exporter.
        if (rows_.size() >= 2 * spec_.max_keys) {
            rows_.evict([this](auto& oldest) { evicted_ += oldest.key.high & 1; });
        }
        entry = &rows_.add(key, now_.steady, now_.steady + spec_.lifetime);
        entry->value.clear();
    } else if (entry->deadline <= now_.steady) {
        entry->value.clear();
    }
    entry->deadline = now_.steady + spec_.lifetime;
    entry->value.resize(spec_.option_values.size());
    return entry->value;
}

void OptionsTable::learn(const record::Batch& options) {
    const ipfix::Layout& layout = *options.layout;
    const record::KeyColumns& columns = bindings_.get(layout.handle(), [&] {
        return std::make_unique<record::KeyColumns>(spec_.option_keys, layout);
    });
    if (!columns.is_complete() || std::ranges::none_of(spec_.option_values, [&](auto& name) {
            return name.find_in(layout) != nullptr;
        })) {
        return;
    }
    rows_.expire(now_.steady, [](auto& /*stale*/) {});
    record::PerRecord<Digest> keys;
    keys.fill(seed_);
    columns.add_to(options, options.all(), keys.data());
    const auto copy_values = [&](const u8* record, Row& row) {
        constexpr std::size_t longest = 1024;
        for (std::size_t column = 0; column < row.size(); ++column) {
            const ipfix::Field* field = spec_.option_values[column].find_in(layout);
            const Bytes value =
                field == nullptr ? Bytes(row[column]) : layout.value(record, *field);
            if (const Bytes bare = field != nullptr && field->type == ipfix::Type::string
                                       ? ipfix::unpadded(value)
                                       : value;
                field != nullptr) {
                row[column].assign(bare.begin(),
                                   bare.size() <= longest ? bare.end() : bare.begin());
            }
        }
    };
    options.for_each_run(options.all(), [&](const record::Envelope& envelope, std::size_t at,
                                            std::size_t end) {
        for (; at < end; ++at) {
            copy_values(options.records[at], row_for(within(*envelope.source, keys[at], false)));
            if (envelope.source->origin.exporter) {
                copy_values(options.records[at], row_for(within(*envelope.source, keys[at], true)));
            }
        }
    });
    fill_.set((rows_.size() + 1) / 2, spec_.max_keys);
}

const OptionsTable::Row* OptionsTable::find(const record::Source& source, const Digest& key) {
    for (const bool whole_exporter : {false, true}) {
        if (const auto* entry = rows_.find(within(source, key, whole_exporter));
            entry != nullptr && entry->deadline > now_.steady) {
            return &entry->value;
        }
    }
    return nullptr;
}

}  // namespace weir::process::enrich
