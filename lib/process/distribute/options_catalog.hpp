#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <memory>
#include <vector>

#include "core/slot_map.hpp"
#include "process/select/filter.hpp"
#include "record/batch_buffer.hpp"
#include "record/options_cache.hpp"
#include "record/record_builder.hpp"

namespace weir::process::distribute {

/// The options records that flows cannot be read without, kept once for all private pipelines. Each
/// pipeline is given just those that its own flows need.
class OptionsCatalog {
public:
    /// What an options record is about, and a flow can refer to: an element and its value, hashed.
    using Subject = u64;

    /// One pipeline, and what it has been given.
    struct Reader {
        record::Consumer* next = nullptr;
        std::unique_ptr<filter::Matcher> own;  // matches those that it gets as they come
        SlotMap<absl::flat_hash_map<Subject, u64>> versions;  // by source
    };

    explicit OptionsCatalog(ipfix::LayoutPool& layouts) : layouts_(layouts) {}

    void file(const record::Batch& options);
    void forget(const record::Source& source) { shelves_.erase(source.outgoing_domain); }

    /// Gives the reader whatever these flows need and it does not have yet.
    void supply(Reader& reader, const record::Batch& flows);

private:
    using Entry = record::OptionsCache::Entry;

    struct Group {
        u64 version = 0;
        std::vector<const Entry*> entries;
    };

    /// The records about one outgoing domain.
    struct Shelf {
        std::array<record::OptionsCache, 2> records;  // rates apart, so that no table evicts them
        absl::flat_hash_map<Subject, Group> groups;
        bool is_sorted = false;
        bool has_subjects = false;  // other than the whole domain
    };

    struct Request {
        Reader& reader;
        const Shelf& shelf;
        const record::Envelope& envelope;
        absl::flat_hash_map<Subject, u64>& versions;
    };

    void copy_fields(const ipfix::Layout& layout, const u8* record, bool strips);
    static void sort(Shelf& shelf);
    const std::vector<const ipfix::Field*>& references_in(const ipfix::Layout& layout);
    void send_referenced(const Request& request, const ipfix::Layout& layout, const u8* record);
    void send(const Request& request, Subject subject);

    record::LayoutCache layouts_;
    record::RecordBuilder stripped_;
    absl::flat_hash_map<u32, std::unique_ptr<Shelf>> shelves_;
    SlotMap<std::vector<const ipfix::Field*>> references_;
    record::BatchBuffer buffer_;
    unsigned depth_ = 0;
};

}  // namespace weir::process::distribute
