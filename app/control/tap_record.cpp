#include "app/control/tap_record.hpp"

#include <cstring>

#include "ipfix/lists.hpp"

namespace weir::app::control {
namespace {

/// A record is any number of the first two, and then its record.
enum class Part : u8 { learnt_element, list_template, record };

struct Provenance {
    std::optional<net::Endpoint> exporter;
    u32 domain = 0;
    u32 export_time = 0;
    u16 template_id = 0;
};

/// Behind an anonymizing step, this is what the outputs would tell.
Provenance provenance_of(const record::Envelope& envelope) {
    const record::Anonymizer* anonymizer = envelope.anonymizer;
    const record::Origin origin = envelope.origin();
    return {.exporter = origin.exporter,
            .domain = anonymizer == nullptr ? envelope.source->incoming_domain : origin.domain,
            .export_time =
                anonymizer == nullptr
                    ? envelope.export_time
                    : static_cast<u32>(anonymizer->time(envelope.export_time * second) / second),
            .template_id = envelope.template_id};
}

/// Both ends are in one process, so values travel as they lie in memory.
class TapRecordWriter {
public:
    TapRecordWriter(ByteRing& ring, const ipfix::Registry& registry, const record::Source& source)
        : ring_(ring), registry_(registry), source_(source) {}

    void write(const record::Envelope& envelope, const ipfix::Layout& layout, Bytes record) {
        explain_record(layout, record.data(), 0);
        put(Part::record);
        put(provenance_of(envelope));
        put_layout(layout);
        put_sized(record);
    }

private:
    template <class Plain>
    void put(const Plain& value) {
        static_assert(std::is_trivially_copyable_v<Plain>);
        ring_.put({reinterpret_cast<const u8*>(&value), sizeof value});
    }

    void put_sized(Bytes octets) {
        put(octets.size());
        ring_.put(octets);
    }

    void put_layout(const ipfix::Layout& layout) {
        put(layout.scope_count());
        put(layout.fields().size());
        for (const ipfix::Field& field : layout.fields()) {
            put(field.spec());
        }
    }

    /// Writes what only the source knows about the record's values.
    void explain_record(const ipfix::Layout& layout, const u8* record, unsigned depth) {
        ipfix::for_each_field(layout, record, [&](const ipfix::Field& field, Bytes value) {
            explain_value(field.element, source_.type_of(field), value, depth);
        });
    }

    void explain_value(ipfix::ElementId element, ipfix::Type type, Bytes value, unsigned depth) {
        if (const auto learnt = source_.types.find(element); learnt != source_.types.end()) {
            put(Part::learnt_element);
            put(element);
            put(learnt->second.type);
            put_sized(as_bytes(learnt->second.name));
        }
        if (!ipfix::is_list(type) || depth >= ipfix::max_list_depth) {
            return;
        }
        if (type == ipfix::Type::basic_list) {
            ipfix::for_each_item(value, [&](ipfix::ElementId item, Bytes octets) {
                explain_value(item, source_.type_of(item, registry_), octets, depth + 1);
            });
            return;
        }
        ipfix::for_each_block(type, value, [&](const u8* id, Bytes records) {
            if (const ipfix::Layout* layout = source_.templates.layout_of(load16(id))) {
                put(Part::list_template);
                put(load16(id));
                put_layout(*layout);
                ipfix::for_each_record(*layout, records, [&](const u8* record) {
                    explain_record(*layout, record, depth + 1);
                });
            }
        });
    }

    ByteRing& ring_;
    const ipfix::Registry& registry_;
    const record::Source& source_;
};

template <class Plain>
Plain take_plain(Cursor& octets) {
    Plain value{};
    std::memcpy(&value, octets.take(sizeof value).data(), sizeof value);
    return value;
}

Bytes take_sized(Cursor& octets) {
    return octets.take(take_plain<std::size_t>(octets));
}

ipfix::LayoutPtr take_layout(Cursor& octets, ipfix::LayoutPool& layouts) {
    const auto scope_count = take_plain<u16>(octets);
    std::vector<ipfix::FieldSpec> fields(take_plain<std::size_t>(octets));
    std::ranges::generate(fields, [&] { return take_plain<ipfix::FieldSpec>(octets); });
    return layouts.intern(fields, scope_count);
}

}  // namespace

bool write_tap_record(ByteRing& ring, const ipfix::Registry& registry,
                      const record::Envelope& envelope, const ipfix::Layout& layout, Bytes record) {
    TapRecordWriter(ring, registry, *envelope.source).write(envelope, layout, record);
    return ring.commit();
}

TapRecord::TapRecord(Cursor& octets, ipfix::LayoutPool& layouts) {
    for (Part part{}; (part = take_plain<Part>(octets)) != Part::record;) {
        if (part == Part::learnt_element) {
            ipfix::Element element{.id = take_plain<ipfix::ElementId>(octets)};
            element.type = take_plain<ipfix::Type>(octets);
            element.name = as_text(take_sized(octets));
            source.types.emplace(element.id, element);
        } else {
            const auto id = take_plain<u16>(octets);
            source.templates.define({.id = id, .layout = take_layout(octets, layouts)});
        }
    }
    const auto provenance = take_plain<Provenance>(octets);
    source.origin.exporter = provenance.exporter;
    source.incoming_domain = provenance.domain;
    envelope.export_time = provenance.export_time;
    envelope.template_id = provenance.template_id;
    layout = take_layout(octets, layouts);
    record = take_sized(octets);
}

}  // namespace weir::app::control
