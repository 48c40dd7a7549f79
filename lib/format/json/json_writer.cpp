#include "format/json/json_writer.hpp"

#include <fmt/format.h>

#include <map>

#include "format/json/text_value.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/lists.hpp"

namespace weir::format {
namespace {

void separate(std::string& out) {
    if (out.back() != '{' && out.back() != '[') {
        out += ',';
    }
}

}  // namespace

void JsonWriter::write_line(std::string& out, const record::Envelope& envelope,
                            const ipfix::Layout& layout, const u8* record) {
    const record::Source& source = *envelope.source;
    out += '{';
    if (source.origin.exporter) {
        out += fmt::format(R"("@exporter":"{}",)", source.origin.exporter->address.text());
    }
    std::array<u8, 4> export_time{};
    store32(export_time.data(), envelope.export_time);
    out +=
        fmt::format(R"("@domain":{},"@template":{},"@exportTime":"{}"{})", source.incoming_domain,
                    envelope.template_id, to_text(ipfix::Type::date_time_seconds, export_time).text,
                    layout.is_options() ? R"(,"@options":true)" : "");
    write_members(out, source, layout, record, 0);
    out += "}\n";
}

const JsonWriter::Members& JsonWriter::members_of(const ipfix::Layout& layout) {
    return members_.get(layout.handle(), [&] {
        auto members = std::make_unique<Members>();
        std::map<ipfix::ElementId, std::size_t> positions;
        for (const ipfix::Field& field : layout.fields()) {
            if (field.element == ie::paddingOctets) {
                continue;
            }
            const auto [position, is_new] = positions.try_emplace(field.element, members->size());
            if (is_new) {
                append_json_string(members->emplace_back().key, registry_.name_of(field.element));
                members->back().key += ':';
            }
            (*members)[position->second].fields.push_back(&field);
        }
        return members;
    });
}

void JsonWriter::write_members(std::string& out, const record::Source& source,
                               const ipfix::Layout& layout, const u8* record, unsigned depth) {
    for (const Member& member : members_of(layout)) {
        separate(out);
        write_member(out, source, layout, record, member, depth);
    }
}

void JsonWriter::write_member(std::string& out, const record::Source& source,
                              const ipfix::Layout& layout, const u8* record, const Member& member,
                              unsigned depth) {
    const auto& [key, fields] = member;
    // A type record may name what the registry does not.
    if (const ipfix::Element* learned =
            fields[0]->known ? nullptr : source.find_element(fields[0]->element, registry_)) {
        out.append("\"").append(learned->name).append("\":");
    } else {
        out += key;
    }
    if (fields.size() == 1) {
        write_value(out, source, source.type_of(*fields[0]), layout.value(record, *fields[0]),
                    depth);
        return;
    }
    out += '[';
    for (const ipfix::Field* field : fields) {
        separate(out);
        write_value(out, source, source.type_of(*field), layout.value(record, *field), depth);
    }
    out += ']';
}

void JsonWriter::write_value(std::string& out, const record::Source& source, ipfix::Type type,
                             Bytes value, unsigned depth) {
    if (ipfix::is_list(type) && depth < ipfix::max_list_depth) {
        const std::size_t mark = out.size();
        if (write_list(out, source, type, value, depth + 1)) {
            return;
        }
        out.resize(mark);  // what cannot be decoded comes in hex
    }
    if (type == ipfix::Type::string) {
        append_json_string(out, as_text(ipfix::unpadded(value)));
    } else if (const TextValue text = to_text(type, value); text.is_literal) {
        out += text.text;
    } else {
        append_json_string(out, text.text);
    }
}

bool JsonWriter::write_list(std::string& out, const record::Source& source, ipfix::Type type,
                            Bytes list, unsigned depth) {
    bool decoded = true;
    const auto write_item = [&](ipfix::ElementId element, Bytes value) {
        separate(out);
        write_value(out, source, source.type_of(element, registry_), value, depth);
    };
    const auto write_block = [&](const u8* id, Bytes records) {
        const ipfix::Layout* layout = source.templates.layout_of(load16(id));
        const auto write_record = [&](const u8* record) {
            separate(out);
            out += '{';
            write_members(out, source, *layout, record, depth);
            out += '}';
        };
        decoded &= layout == nullptr ? records.empty()
                                     : ipfix::for_each_record(*layout, records, write_record);
    };
    out += '[';
    const bool framed = type == ipfix::Type::basic_list
                            ? ipfix::for_each_item(list, write_item)
                            : ipfix::for_each_block(type, list, write_block);
    out += ']';
    return framed && decoded;
}

}  // namespace weir::format
