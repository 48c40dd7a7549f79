#include "export/treatment.hpp"

#include <algorithm>
#include <numeric>

#include "export/id_rewriter.hpp"
#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::exporting {
namespace {

bool has(const ipfix::Layout& layout, ipfix::ElementId element) {
    return std::ranges::count(layout.fields(), element, &ipfix::Field::element) != 0;
}

/// A report with counters (RFC 7011 section 4), unless flows cannot be read without it.
bool is_statistics(const ipfix::Layout& layout) {
    return std::ranges::count(layout.fields(), ipfix::Semantics::total_counter,
                              &ipfix::Field::semantics) != 0 &&
           !record::SamplingFields(layout).has_rate() &&
           !has(layout, ie::systemInitTimeMilliseconds);
}

/// An outgoing domain id needs all four octets.
u16 outgoing_length(const ipfix::Layout& layout, u16 index) {
    const ipfix::Field& field = layout.fields()[index];
    const bool names_domain = index < layout.scope_count() &&
                              field.element == ie::observationDomainId && field.length != 0;
    return names_domain && &field == layout.find(field.element) ? std::max<u16>(field.length, 4)
                                                                : field.length;
}

/// That of another file, where an archive has its own.
bool is_time_window(const ipfix::Layout& layout) {
    return layout.is_options() && layout.fields().front().element == ie::sessionScope &&
           std::ranges::any_of(layout.fields(), [](const ipfix::Field& field) {
               return field.element == ie::maxFlowEndSeconds ||
                      (field.element >= ie::maxFlowEndMicroseconds &&
                       field.element <= ie::maxFlowEndNanoseconds);
           });
}

bool is_withheld(const ipfix::Layout& layout, OptionsMode mode) {
    return layout.is_options() && (mode == OptionsMode::none ||
                                   (mode == OptionsMode::no_statistics && is_statistics(layout)));
}

}  // namespace

bool is_delta_time(const ipfix::Field& field) {
    return (field.element == ie::flowStartDeltaMicroseconds ||
            field.element == ie::flowEndDeltaMicroseconds) &&
           ipfix::is_readable(field.type, field.length);
}

Treatment::Treatment(const ipfix::Layout& layout, const Settings& settings,
                     ipfix::LayoutPool& layouts)
    : sampling(layout),
      has_ids(IdRewriter::is_needed(layout)),
      has_deltas(std::ranges::any_of(layout.fields(), is_delta_time)),
      may_merge(settings.merge_templates && !has(layout, ie::flowKeyIndicator) &&
                std::ranges::all_of(layout.fields(), &ipfix::Field::known)),
      layout_(layout),
      layouts_(layouts),
      withheld_(is_withheld(layout, settings.options) ||
                (settings.is_archive && is_time_window(layout))),
      is_selector_report_(has(layout, ie::flowSelectorAlgorithm)),
      adds_origin_(settings.origin == OriginMode::fields && !layout.is_options() &&
                   settings.format != Format::netflow5) {
    is_plain = !layout.is_options() && !has_ids && !has_deltas && !may_merge && !adds_origin_;
}

const Shape& Treatment::shape(const record::Origin& origin, bool merged) {
    const std::size_t address_kind = !origin.exporter                   ? 0
                                     : origin.exporter->address.is_v4() ? 1
                                                                        : 2;
    std::optional<Shape>& known = shapes_[(2 * address_kind) + (merged ? 1 : 0)];
    return known ? *known : known.emplace(make_shape(origin.exporter, merged));
}

/// An origin that a record carries already is kept (RFC 7119 sections 5 and 6).
Shape Treatment::make_shape(const std::optional<net::Endpoint>& exporter, bool merged) const {
    constexpr std::size_t origin_size = 20;
    const std::span<const ipfix::Field> own = layout_.fields();
    const bool adds_origin =
        adds_origin_ && layout_.min_size() + origin_size <= ipfix::largest_record;
    Shape shape{.order = std::vector<u16>(own.size()),
                .adds_exporter = adds_origin && exporter &&
                                 !has(layout_, ie::originalExporterIPv4Address) &&
                                 !has(layout_, ie::originalExporterIPv6Address),
                .adds_domain = adds_origin && !has(layout_, ie::originalObservationDomainId)};
    std::iota(shape.order.begin(), shape.order.end(), 0);
    if (merged) {
        // Scopes, and the repeats of an element, keep their order.
        std::stable_sort(shape.order.begin() + layout_.scope_count(), shape.order.end(),
                         [&](u16 a, u16 b) { return own[a].element < own[b].element; });
    }

    std::vector<ipfix::FieldSpec> fields;
    std::ranges::transform(shape.order, std::back_inserter(fields), [&](u16 index) {
        return ipfix::FieldSpec{.element = own[index].element,
                                .length = outgoing_length(layout_, index)};
    });
    if (shape.adds_exporter) {
        const net::Address& address = exporter->address;
        fields.push_back({.element = address.is_v4() ? ie::originalExporterIPv4Address
                                                     : ie::originalExporterIPv6Address,
                          .length = address.size()});
    }
    if (shape.adds_domain) {
        fields.push_back({.element = ie::originalObservationDomainId, .length = 4});
    }
    if (ipfix::LayoutPtr layout = layouts_.intern(fields, layout_.scope_count());
        layout.get() != &layout_) {
        shape.layout = std::move(layout);
    }
    return shape;
}

void Shape::append(std::vector<u8>& out, const ipfix::Layout& own, Bytes record,
                   const record::Origin& origin) const {
    if (!layout || (!own.is_options() && std::ranges::is_sorted(order))) {
        append_bytes(out, record);
    } else {
        for (const u16 index : order) {
            const ipfix::Field& field = own.fields()[index];
            const Bytes value = own.value(record.data(), field);
            out.resize(out.size() + outgoing_length(own, index) - field.length);
            append_bytes(out, {own.locate(record.data(), field), value.data() + value.size()});
        }
    }
    if (adds_exporter) {
        const net::Address& address = origin.exporter->address;
        out.resize(out.size() + address.size());
        address.store(&out[out.size() - address.size()]);
    }
    if (adds_domain) {
        append_uint(out, 4, origin.domain);
    }
}

}  // namespace weir::exporting
