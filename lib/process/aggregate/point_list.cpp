#include "process/aggregate/point_list.hpp"

#include <algorithm>
#include <utility>

#include "ipfix/lists.hpp"
#include "process/common/draft.hpp"

namespace weir::process::aggregate {

PointList::PointList(const Spec& spec, const StageContext& context) : spec_(spec) {
    ipfix::TemplateTable& known = context.mediator.templates;
    for (std::size_t kind = 0; kind < templates_.size(); ++kind) {
        std::vector<ipfix::FieldSpec> fields;
        if (kind != 0) {
            fields.push_back({.element = spec.point_fields.front().elements[kind - 1],
                              .length = kind == 1 ? u16{4} : u16{16}});
        }
        for (const record::FieldName& name : std::span(spec.point_fields).subspan(1)) {
            fields.push_back(full_size(name.elements.front(), name.type));
        }
        const ipfix::LayoutPtr layout = context.layouts.intern(fields);
        const auto same = std::ranges::find(known.all(), layout, &ipfix::Template::layout);
        templates_[kind] =
            static_cast<u16>(ipfix::first_template_id + (same - known.all().begin()));
        known.define({.id = templates_[kind], .received = layout, .layout = layout});
    }
}

Bytes PointList::encode(std::span<Point> points) {
    constexpr u8 exactly_one_of = 1;
    const auto kind_of = [](const Point& point) {
        const net::Address address{.high = point[0], .low = point[1]};
        return address == net::Address{} ? 0U : address.is_v4() ? 1U : 2U;
    };
    const auto named = points.first(std::min(points.size(), spec_.max_points));
    std::ranges::partial_sort(points, named.end(), {},
                              [&](const Point& point) { return std::pair(kind_of(point), point); });
    octets_.assign(1, named.size() == points.size() ? exactly_one_of : ipfix::undefined_semantic);
    std::size_t block = 0;
    for (std::size_t i = 0; i < named.size(); ++i) {
        const unsigned kind = kind_of(named[i]);
        if (i == 0 || kind != kind_of(named[i - 1])) {
            block = octets_.size();
            append_uint(octets_, 4, u32{templates_[kind]} << 16);
        }
        append_uint(octets_, kind == 2 ? 8 : 0, named[i][0]);
        append_uint(octets_, 4 * kind, named[i][1]);
        for (std::size_t field = 1; field < spec_.point_fields.size(); ++field) {
            append_uint(octets_, ipfix::natural_length(spec_.point_fields[field].type),
                        named[i][field + 1]);
        }
        store16(&octets_[block + 2], static_cast<u16>(octets_.size() - block));
    }
    return octets_;
}

}  // namespace weir::process::aggregate
