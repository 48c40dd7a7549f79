#pragma once

#include <functional>
#include <map>

#include "export/message.hpp"
#include "record/batch.hpp"
#include "record/key_columns.hpp"

namespace weir::format {

/// Shows the sets of queued messages as batches, where they lie. Their layouts, origin and types
/// come from the context, so nothing is parsed and no options record is interpreted.
class BatchReader {
public:
    using Visit = std::function<void(const record::Batch&)>;

    explicit BatchReader(const ipfix::Registry& registry) : layouts_(registry) {}

    /// For the calls below. The message must last until the next.
    void open(const exporting::Message& message);

    void for_each_batch(const Visit& visit);
    /// For a record of the open message's context.
    void show(const exporting::StandingRecord& record, const Visit& visit) {
        show(record.template_id, record.octets, visit);
    }

    ipfix::LayoutPool& layouts() { return layouts_; }

    /// The exporter's address, or without one the domain.
    std::string exporter_key() const;
    /// A hash of these fields for each record, which lasts until the next call.
    const u64* hash(std::span<const record::FieldName> by, const record::Batch& batch);

private:
    struct Domain {
        exporting::ContextPtr context;
        std::shared_ptr<const record::LearnedTypes> types;
        record::Source source;
    };

    void follow(Domain& domain, const exporting::ContextPtr& context);
    void show(u16 id, Bytes records, const Visit& visit) const;

    ipfix::LayoutPool layouts_;
    std::map<u32, Domain> domains_;
    const exporting::Message* message_ = nullptr;
    const record::Source* source_ = nullptr;
    SlotMap<record::KeyColumns> keys_;
    std::vector<u64> hashes_;
};

}  // namespace weir::format
