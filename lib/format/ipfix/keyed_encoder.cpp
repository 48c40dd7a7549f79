#include "format/ipfix/keyed_encoder.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "core/digest.hpp"
#include "export/message_builder.hpp"
#include "format/batch_reader.hpp"
#include "format/domain_table.hpp"
#include "format/ipfix/halving.hpp"

namespace weir::format {
namespace {

using exporting::StandingRecord;

class KeyedEncoder final : public Encoder {
public:
    explicit KeyedEncoder(const Setup& setup)
        : registry_(setup.registry),
          by_(setup.by),
          bucket_count_(setup.buckets),
          reader_(setup.registry) {}

    /// Any reader gets the essentials with the flows. The rest of the context goes to bucket 0
    /// once, as to one peer, and so do the exporter's options records.
    void encode(const exporting::Message& message, Encoded& out) override {
        const exporting::DomainContext& context = *message.before;
        const ipfix::Header header = message.header();
        Domain& domain = domains_[header.domain];
        reader_.open(message);
        choose_essentials(context);
        domain.announcer.announce(message.before, {},
                                  exporting::RecordPeer{[&](const StandingRecord& record) {
                                      if (context.reports.find(record.key) != &record &&
                                          !std::ranges::binary_search(essentials_, record.key, {},
                                                                      &StandingRecord::key)) {
                                          buckets_[0].announced.push_back(&record);
                                      }
                                  }});
        reader_.for_each_batch([this](const record::Batch& batch) { sort(batch); });
        for (auto& [number, bucket] : buckets_) {
            if (!bucket.records.empty() || !bucket.announced.empty()) {
                u32& sequence = domain.sequences[number];
                sequence = build(context, bucket,
                                 {.export_time = header.export_time,
                                  .sequence = sequence,
                                  .domain = header.domain},
                                 out);
                const std::string key =
                    by_.empty() ? reader_.exporter_key() : fmt::to_string(number);
                out.keys += key;
                out.pieces.back().message = by_.empty() ? &message : nullptr;
                out.pieces.back().key_size = static_cast<u8>(key.size());
                bucket.records.clear();
                bucket.announced.clear();
            }
        }
        domain.announcer.assume(message.latest());
        if (!domain.announcer.knows_any()) {
            domains_.end(header.domain);
        }
    }

    /// What the brokers have refused once, they would refuse again.
    void forget(const Piece& /*lost*/) override {}
    void restart() override { domains_.clear(); }
    std::vector<std::vector<u8>> split(Bytes piece) const override {
        return halve(piece, registry_);
    }
    Keying keying() const override {
        return {.keys_are_partitions = !by_.empty(), .is_numbered = true};
    }

private:
    /// One options record, or flow records back to back.
    struct Records {
        const ipfix::Layout* layout;
        u16 template_id;
        u16 count;
        Bytes octets;
    };

    struct Bucket {
        std::vector<const StandingRecord*> announced;
        std::vector<Records> records;
    };

    struct Domain {
        exporting::Announcer announcer;
        std::map<u32, u32> sequences;  // by bucket
    };

    /// The newest that fit.
    void choose_essentials(const exporting::DomainContext& context) {
        constexpr std::size_t most_octets = 16 << 10;
        essentials_.clear();
        context.essentials.for_each([this](const auto& each) { essentials_.push_back(&each); });
        auto first = essentials_.end();
        for (std::size_t octets = 0;
             first != essentials_.begin() && (octets += first[-1]->octets.size()) <= most_octets;) {
            --first;
        }
        essentials_.erase(essentials_.begin(), first);
    }

    void sort(const record::Batch& batch) {
        const auto add = [&](u32 bucket, u16 count, Bytes octets) {
            buckets_[bucket].records.push_back(
                {.layout = batch.layout,
                 .template_id = batch.runs.front().envelope.template_id,
                 .count = count,
                 .octets = octets});
        };
        const bool is_options = batch.layout->is_options();
        if (by_.empty() && !is_options) {
            const Bytes last = batch.record(batch.count - 1);
            add(0, batch.count, {batch.records[0], last.data() + last.size()});
            return;
        }
        const u64* const hashes = is_options ? nullptr : reader_.hash(by_, batch);
        for (u16 at = 0; at < batch.count; ++at) {
            add(is_options ? 0 : spread(hashes[at], bucket_count_), 1, batch.record(at));
        }
    }

    /// Returns the next sequence number.
    u32 build(const exporting::DomainContext& context, const Bucket& bucket,
              const ipfix::Header& header, Encoded& out) {
        std::vector<const StandingRecord*> standing;
        context.reports.for_each([&](const auto& each) { standing.push_back(&each); });
        standing.insert(standing.end(), bucket.announced.begin(), bucket.announced.end());
        standing.insert(standing.end(), essentials_.begin(), essentials_.end());

        // Lists and scopes may name any template.
        std::set<u16> needed;
        bool needs_all = context.types && std::ranges::any_of(*context.types, [](auto& each) {
                             return ipfix::is_list(each.second.type);
                         });
        const auto need = [&](const auto& record) {
            if (needed.insert(record.template_id).second) {
                needs_all |= record.layout->find(ie::templateId) != nullptr ||
                             std::ranges::any_of(record.layout->fields(), ipfix::is_list,
                                                 &ipfix::Field::type);
            }
        };
        std::ranges::for_each(standing, [&](const StandingRecord* record) { need(*record); });
        std::ranges::for_each(bucket.records, need);

        value_.clear();
        exporting::MessageBuilder builder(value_, header, ipfix::largest_message);
        Piece& piece = out.pieces.emplace_back(
            Piece{.domain = header.domain, .announced_options = static_cast<u32>(standing.size())});
        context.templates.for_each([&](const exporting::TemplateDefinition& each) {
            if (needs_all || needed.contains(each.key)) {
                builder.add_template(each.key, *each.layout);
            }
        });
        for (const StandingRecord* record : standing) {
            builder.add_record(record->template_id, *record->layout, record->octets);
        }
        for (const auto& [layout, id, count, octets] : bucket.records) {
            layout->is_options() ? builder.add_record(id, *layout, octets)
                                 : builder.add_flows(id, octets, count);
            if (!by_.empty()) {
                piece.traffic.add(*layout, octets.data());
            }
        }
        for (const exporting::Tally& tally : value_.tallies) {
            piece.size += tally.octets;
            piece.records += tally.records;
            piece.options_records += tally.options_records;
            piece.templates += tally.templates;
        }
        append_bytes(out.octets, value_.octets);
        return builder.sequence();
    }

    const ipfix::Registry& registry_;
    std::span<const record::FieldName> by_;
    u32 bucket_count_;
    BatchReader reader_;
    DomainTable<Domain> domains_;
    std::vector<const StandingRecord*> essentials_;
    std::map<u32, Bucket> buckets_;
    exporting::Messages value_;
};

}  // namespace

std::unique_ptr<Encoder> make_keyed_ipfix_encoder(const Encoder::Setup& setup) {
    return std::make_unique<KeyedEncoder>(setup);
}

}  // namespace weir::format
