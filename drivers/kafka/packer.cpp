#include "drivers/kafka/packer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <memory>
#include <set>
#include <utility>

#include "ipfix/iana.hpp"

namespace weir::drivers::kafka {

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
        essentials_.find(source->handle)->put(*record.layout, record.template_id, record.octets);
    }
}

void Packer::restart() {
    decoder_.restart();
    numbering_.clear();
}

void Packer::sort(const record::Batch& batch) {
    const bool is_options = batch.layout->is_options();
    const bool is_essential = is_options && Essentials::include(*batch.layout);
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
            if (is_essential) {
                news_.push_back(record);
            }
        }
    });
}

/// It runs on when another session takes the domain over, whose source has the same slot.
u32& Packer::sequence_of(const record::Source& source, u32 bucket) {
    numbering_.resize(std::max<std::size_t>(numbering_.size(), source.handle.slot + 1));
    Numbering& numbering = numbering_[source.handle.slot];
    if (numbering.domain != source.incoming_domain) {
        numbering = {.domain = source.incoming_domain};
    }
    return numbering.sequences[bucket];
}

void Packer::build(const record::Source& source, ipfix::Header header, u32 bucket,
                   std::span<const Record> records) {
    using Entry = Essentials::Entry;
    Essentials& known = essentials_.get(source.handle, std::make_unique<Essentials>);
    known.follow(source.templates);
    const std::vector<const Entry*> essentials = known.choose();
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
    u32& sequence = sequence_of(source, bucket);
    header.sequence = sequence;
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
    sequence = builder.sequence();
}

}  // namespace weir::drivers::kafka
