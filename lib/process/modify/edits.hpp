#pragma once

#include <set>
#include <string_view>
#include <vector>

#include "core/setting.hpp"
#include "process/common/conversion.hpp"
#include "process/common/packet_replacer.hpp"

namespace weir::process::modify {

/// What a `modify` step does to the fields of a record, apart from scaling.
class Edits {
public:
    /// Throws `ConfigError`.
    Edits(const Setting& setting, const ipfix::Registry& registry);

    /// All but the projection, which works on the result.
    bool has_changes() const {
        return !copies_.empty() || !renames_.empty() || !constants_.empty() || !removed_.empty() ||
               !kept_.empty();
    }
    Draft change(const ipfix::Layout& layout, std::vector<Conversion>& conversions) const;

    /// What the changes need of the packet that such records carry.
    PacketReplacer::Need packet_need(const ipfix::Layout& layout) const;

    bool has_projection() const { return !projection_.empty(); }
    Draft project(const ipfix::Layout& layout, std::vector<Conversion>& conversions) const;

private:
    struct Transfer {
        record::FieldName from;
        record::FieldName to;
    };

    struct Projected {
        record::FieldName name;
        u16 length = 0;
        record::FieldName source;
    };

    bool removes(ipfix::ElementId element) const;
    bool reads(ipfix::ElementId element) const;
    bool alters(ipfix::ElementId element) const;
    bool alters_packet_in(const ipfix::Layout& layout) const;

    void parse_constant(std::string_view text, const ipfix::Registry& registry);
    void parse_projected(std::string_view text, const ipfix::Registry& registry);

    std::vector<Transfer> copies_;
    std::vector<Transfer> renames_;
    std::vector<Draft::Item> constants_;
    std::set<ipfix::ElementId> targets_;  // of those three
    std::vector<record::FieldName> removed_;
    std::vector<record::FieldName> kept_;
    std::vector<Projected> projection_;
};

}  // namespace weir::process::modify
