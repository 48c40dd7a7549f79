#pragma once

#include <array>
#include <optional>
#include <vector>

#include "export/settings.hpp"
#include "ipfix/layout.hpp"
#include "record/source.hpp"

namespace weir::exporting {

/// The form in which records of some layout leave.
struct Shape {
    ipfix::LayoutPtr layout;  // null if they leave as they are
    std::vector<u16> order;   // of their own fields
    bool adds_exporter = false;
    bool adds_domain = false;

    const ipfix::Layout& layout_or(const ipfix::Layout& own) const {
        return layout ? *layout : own;
    }
    const ipfix::Layout& layout_or(const ipfix::Layout&& own) const = delete;

    /// Appends a record in this form.
    void append(std::vector<u8>& out, const ipfix::Layout& own, Bytes record,
                const record::Origin& origin) const;
};

/// What one output does with the records of one layout, worked out when it first meets it.
class Treatment {
public:
    Treatment(const ipfix::Layout& layout, const Settings& settings, ipfix::LayoutPool& layouts);

    /// With `merged`, the fields are in an order that all templates with the same ones share.
    const Shape& shape(const record::Origin& origin, bool merged);

    /// Whether the operator does not want these options records. That never concerns the reports
    /// of Weir's own selectors, which have no incoming template.
    bool withholds(u16 incoming_id) const {
        return withheld_ && (incoming_id != 0 || !is_selector_report_);
    }

    record::SamplingFields sampling;
    bool has_ids;     // of templates or domains, to be rewritten
    bool has_deltas;  // times that count from the Export Time
    bool may_merge;   // RFC 7119 sections 4.1.1 and 4.3
    bool is_plain;    // then the records are only copied

private:
    Shape make_shape(const std::optional<net::Endpoint>& exporter, bool merged) const;

    const ipfix::Layout& layout_;
    ipfix::LayoutPool& layouts_;
    bool withheld_;
    bool is_selector_report_;
    bool adds_origin_;
    std::array<std::optional<Shape>, 6> shapes_;  // by the kind of exporter address, and `merged`
};

/// The fields of the elements that count microseconds back from the Export Time.
bool is_delta_time(const ipfix::Field& field);

}  // namespace weir::exporting
