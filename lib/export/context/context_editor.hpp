#pragma once

#include <absl/container/flat_hash_map.h>

#include <string_view>

#include "export/context/domain_context.hpp"

namespace weir::exporting {

/// Makes the versions of one domain's context, on one thread.
class ContextEditor {
public:
    enum class Author : u8 {
        weir,
        exporter,
        weir_after_exporter,  // collectors obey the latest statement, so it is announced after
                              // those
    };

    /// Of the exporter's records. Beyond that the oldest go, and details before any essential one.
    static constexpr std::size_t max_octets = 1 << 20;

    ContextEditor(u32 domain, const ipfix::Registry& registry);

    /// Later changes go into a new version.
    const ContextPtr& snapshot() {
        draft_ = nullptr;
        return current_;
    }
    /// The latest snapshot. There must have been no change since.
    const ContextPtr& published() const { return current_; }
    const DomainContext& current() const { return *current_; }

    /// Replaces a template of other fields under this id.
    void define(u16 id, const ipfix::Layout& layout);
    /// With it go its records, and the records about it.
    void withdraw(u16 id);
    /// Takes in a record of an options template that is defined. Returns whether that is a change.
    bool put(u16 id, Bytes record, Author author);

    bool has_records_of(u16 id) const;
    std::size_t exporter_octets() const { return exporter_octets_; }

    /// About the memory that only older versions hold, since `forget_superseded`.
    std::size_t superseded_octets() const { return superseded_octets_; }
    void forget_superseded() { superseded_octets_ = 0; }

private:
    using Records = SharedMap<StandingRecord> DomainContext::*;

    struct Place {
        Records records;
        const StandingRecord* record;
    };

    DomainContext& draft();
    void learn(const ipfix::Layout& layout, const u8* record);
    void erase(Place place);
    template <class Predicate>
    bool erase_if(const Predicate& doomed);

    ContextPtr current_;
    DomainContext* draft_ = nullptr;  // the same, while nobody else has it
    std::size_t superseded_octets_ = 0;
    u32 domain_;
    const ipfix::Registry* registry_;
    u64 latest_key_ = DomainContext::origin_key;
    u16 rate_template_ = 0;  // of the latest record with a rate
    u64 rate_template_since_ = 0;
    record::LearnedTypes* own_types_ = nullptr;  // the draft's, if no other version has them
    std::size_t exporter_octets_ = 0;
    absl::flat_hash_map<std::string_view, Place> by_identity_;
};

}  // namespace weir::exporting
