#include "drivers/kafka/packer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <memory>
#include <ranges>
#include <set>
#include <utility>

#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::drivers::kafka {
namespace {

using Entry = record::OptionsCache::Entry;

/// Whether flows cannot be read, or read right, without such options records.
bool is_essential(const ipfix::Layout& layout) {
    return record::is_plain_origin_report(layout) ||
           std::ranges::any_of(layout.fields(), [](const ipfix::Field& field) {
               constexpr std::array others{ie::systemInitTimeMilliseconds, ie::templateId,
                                           ie::commonPropertiesId, ie::informationElementDataType,
                                           ie::exporterCertificate};
               return record::SamplingFields::concerns(field.element) ||
                      std::ranges::count(others, field.element) != 0;
           });
}

/// The newest that fit, in their order, but the origin first.
std::vector<const Entry*> choose(const record::OptionsCache& cache, const record::Source& source) {
    constexpr std::size_t most_octets = 16 << 10;
    std::vector<const Entry*> chosen;
    std::size_t octets = 0;
    for (const Entry& entry : std::views::reverse(cache.entries())) {
        const ipfix::Field* subject = entry.layout->find(ie::templateId);
        const bool is_current =
            source.templates.layout_of(entry.template_id) == entry.layout.get() &&
            (subject == nullptr ||
             source.templates.find(static_cast<u16>(
                 load_uint(entry.layout->value(entry.record.data(), *subject)))) != nullptr);
        octets += is_current ? entry.record.size() : 0;
        if (is_current &&
            (octets <= most_octets || record::is_plain_origin_report(*entry.layout))) {
            chosen.push_back(&entry);
        }
    }
    std::ranges::reverse(chosen);
    std::ranges::stable_partition(
        chosen, [](const Entry* entry) { return record::is_plain_origin_report(*entry->layout); });
    return chosen;
}

}  // namespace

std::string Packer::key_of(const record::Source& source) {
    return source.origin.exporter ? source.origin.exporter->address.text()
                                  : fmt::to_string(source.incoming_domain);
}

void Packer::hash(const record::Batch& batch) {
    const auto& columns = bindings_.get(batch.layout->handle(), [&] {
        return std::make_unique<record::KeyColumns>(by_, *batch.layout);
    });
    record::hash_for_routing(by_, columns, batch, hashes_.data());
}

void Packer::pack(Bytes message, const Emit& emit) {
    if (output_.is_json) {
        decoder_.decode_to_json(
            message, [&](const record::Batch& batch, u16 index, std::string_view line) {
                const bool is_hashed = !by_.empty() && !batch.layout->is_options();
                if (is_hashed && index == 0) {
                    hash(batch);
                }
                emit(is_hashed ? fmt::format("{:016x}", hashes_[index])
                               : key_of(*batch.runs.front().envelope.source),
                     as_bytes(line.substr(0, line.size() - 1)));
            });
        return;
    }
    const record::Source* source = nullptr;
    decoder_.decode(message, [&](const record::Batch& batch) {
        source = batch.runs.front().envelope.source;
        sort(batch);
    });
    for (auto& [bucket, records] : buckets_) {
        if (!records.empty()) {
            build(*source, ipfix::Header::load(message.data()), bucket, records);
            emit(by_.empty() ? key_of(*source) : fmt::to_string(bucket), value_.octets);
            records.clear();
        }
    }
    // Only now, as the flows of this very message may have come before them.
    for (const Record& record : std::exchange(news_, {})) {
        domains_.find(source->handle)
            ->essentials.put(*record.layout, record.template_id, record.octets);
    }
}

void Packer::sort(const record::Batch& batch) {
    const bool is_options = batch.layout->is_options();
    const bool is_hashed = !by_.empty() && !is_options;
    if (is_hashed) {
        hash(batch);
    }
    batch.for_each_run(batch.all(), [&](const record::Envelope& envelope, std::size_t at,
                                        std::size_t end) {
        for (; at < end; ++at) {
            const Record record{.layout = batch.layout,
                                .template_id = envelope.template_id,
                                .octets = batch.record(at)};
            buckets_[is_hashed ? spread(hashes_[at], output_.kafka.buckets) : 0].push_back(record);
            if (is_options && is_essential(*batch.layout)) {
                news_.push_back(record);
            }
        }
    });
}

void Packer::build(const record::Source& source, ipfix::Header header, u32 bucket,
                   std::span<const Record> records) {
    Domain& domain = domains_.get(source.handle, std::make_unique<Domain>);
    const std::vector<const Entry*> essentials = choose(domain.essentials, source);
    std::set<u16> needed;
    bool needs_all = source.has_list_types;
    const auto need = [&](u16 id, const ipfix::Layout& layout) {
        if (needed.insert(id).second) {
            needs_all |= layout.find(ie::templateId) != nullptr ||
                         std::ranges::any_of(layout.fields(), ipfix::is_list, &ipfix::Field::type);
        }
    };
    std::ranges::for_each(essentials,
                          [&](const Entry* entry) { need(entry->template_id, *entry->layout); });
    std::ranges::for_each(records,
                          [&](const Record& record) { need(record.template_id, *record.layout); });
    value_.clear();
    header.sequence = domain.sequences[bucket];
    exporting::MessageBuilder builder(value_, header, ipfix::largest_message);
    for (const ipfix::Template& each : source.templates.all()) {
        if (needs_all || needed.contains(each.id)) {
            builder.add_template(each.id, *each.layout);
        }
    }
    std::ranges::for_each(essentials, [&](const Entry* entry) {
        builder.add_record(entry->template_id, *entry->layout, entry->record);
    });
    std::ranges::for_each(records, [&](const Record& record) {
        builder.add_record(record.template_id, *record.layout, record.octets);
    });
    domain.sequences[bucket] = builder.sequence();
}

}  // namespace weir::drivers::kafka
