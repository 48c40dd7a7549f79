// What a collector must know in order to read the flows of one outgoing domain.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "export/context/shared_map.hpp"
#include "record/options_role.hpp"
#include "record/source.hpp"

namespace weir::exporting {

/// Each definition is another object, even one of the same fields under the same id.
struct TemplateDefinition {
    u16 key = 0;  // its id
    ipfix::LayoutPtr layout;
    record::OptionsRole role = record::OptionsRole::event;
};

/// An options record that holds until it is replaced. Its template is in the same context.
struct StandingRecord {
    u64 key = 0;  // later ones have higher keys
    u16 template_id = 0;
    const ipfix::Layout* layout = nullptr;
    std::optional<u64> subject;  // the template that it is about
    std::vector<u8> octets;
    std::string identity;
};

/// One version of a domain's context. It never changes, and any thread may read or free it.
struct DomainContext {
    static constexpr u64 origin_key = 0;

    SharedMap<TemplateDefinition> templates;
    SharedMap<StandingRecord> reports;     // Weir's own, with that of the origin first
    SharedMap<StandingRecord> essentials;  // the exporter's rates, boot time and types
    SharedMap<StandingRecord> details;     // its other standing options records

    // What those records say.
    record::Origin origin;
    Millis boot_time = 0;
    std::shared_ptr<const record::LearnedTypes> types;

    const ipfix::Layout* layout_of(u16 id) const {
        const TemplateDefinition* found = templates.find(id);
        return found == nullptr ? nullptr : found->layout.get();
    }
    bool has_ended() const { return templates.empty(); }
};

using ContextPtr = std::shared_ptr<const DomainContext>;

}  // namespace weir::exporting
