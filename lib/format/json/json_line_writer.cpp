#include "format/json/json_line_writer.hpp"

#include <algorithm>

namespace weir::format {
namespace {

u8* write_literal(u8* at, std::string_view text) {
    std::memcpy(at, text.data(), text.size());
    return at + text.size();
}

template <class Write>
u8* write_quoted(u8* at, const Write& write) {
    *at = '"';
    at = write(at + 1);
    *at = '"';
    return at + 1;
}

}  // namespace

JsonLineWriter::Form JsonLineWriter::form_of(const ipfix::Field& field) {
    using ipfix::Type;
    if (!field.known || field.is_variable() || !ipfix::is_readable(field.type, field.length)) {
        return Form::plain;
    }
    if (ipfix::is_unsigned(field.type)) {
        return field.length == 1   ? Form::unsigned8
               : field.length == 2 ? Form::unsigned16
               : field.length == 4 ? Form::unsigned32
               : field.length == 8 ? Form::unsigned64
                                   : Form::unsigned_any;
    }
    switch (field.type) {
    case Type::ipv4_address:
        return Form::ipv4;
    case Type::ipv6_address:
        return Form::ipv6;
    case Type::date_time_seconds:
        return Form::seconds;
    case Type::date_time_milliseconds:
        return Form::milliseconds;
    case Type::date_time_microseconds:
        return Form::microseconds;
    case Type::date_time_nanoseconds:
        return Form::nanoseconds;
    default:
        return Form::plain;
    }
}

std::unique_ptr<JsonLineWriter::Binding> JsonLineWriter::bind(const ipfix::Layout& layout) {
    constexpr std::size_t quotes = 2;
    auto binding = std::make_unique<Binding>();
    binding->room = sizeof(Head) + key_room;  // as both are copied whole
    for (const auto& [key, fields] : plain_.members_of(layout)) {
        Member& member = binding->members.emplace_back();
        const ipfix::Field& field = *fields.front();
        if (fields.size() != 1 || key.size() >= key_room || form_of(field) == Form::plain) {
            continue;
        }
        member.key[0] = ',';
        write_literal(&member.key[1], key);
        member.key_size = static_cast<u8>(1 + key.size());
        member.form = form_of(field);
        member.offset = field.offset;
        member.field = field.hops == 0 && member.form != Form::unsigned_any ? nullptr : &field;
        binding->room +=
            member.key_size + (member.form == Form::ipv6           ? digits::longest_ipv6 + quotes
                               : member.form == Form::ipv4         ? digits::longest_ipv4 + quotes
                               : member.form <= Form::unsigned_any ? 3 * std::size_t{field.length}
                                                                   : digits::longest_time + quotes);
    }
    return binding;
}

JsonLineWriter::Head JsonLineWriter::head_of(const record::Envelope& envelope, bool is_options) {
    Head head;
    u8* at = write_literal(head.text.data(), "{");
    if (const auto& exporter = envelope.source->origin.exporter) {
        const net::Address& address = exporter->address;
        at = write_literal(at, R"("@exporter":")");
        at = address.is_v4() ? digits::write_ipv4(at, address.v4_value())
                             : digits::write_ipv6(at, address);
        at = write_literal(at, R"(",)");
    }
    at =
        digits::write_decimal(write_literal(at, R"("@domain":)"), envelope.source->incoming_domain);
    at = digits::write_decimal(write_literal(at, R"(,"@template":)"), envelope.template_id);
    at = export_times_.write<0>(write_literal(at, R"(,"@exportTime":")"), envelope.export_time);
    at = write_literal(at, is_options ? R"(","@options":true)" : R"(")");
    head.size = static_cast<std::size_t>(at - head.text.data());
    return head;
}

template <unsigned Places>
u8* JsonLineWriter::write_time(u8* at, u64 ticks) {
    using digits::TimeWriter;
    if (ticks / TimeWriter::per_second(Places) >= TimeWriter::year_10000) [[unlikely]] {
        return digits::write_decimal(at, ticks);
    }
    return write_quoted(at, [&](u8* in) { return times_.write<Places>(in, ticks); });
}

[[gnu::always_inline]] inline u8* JsonLineWriter::write_value(u8* at, Form form, const u8* value,
                                                              std::size_t length) {
    switch (form) {
    case Form::unsigned8:
        store_raw(at, digits::tables.dotted[*value]);
        return at + digits::tables.dotted_size[*value] - 1;
    case Form::unsigned16:
        return digits::write_decimal(at, load16(value));
    case Form::unsigned32:
        return digits::write_decimal(at, load32(value));
    case Form::unsigned64:
        return digits::write_decimal(at, load64(value));
    case Form::unsigned_any:
        return digits::write_decimal(at, load_uint({value, length}));
    case Form::ipv4:
        return write_quoted(at, [&](u8* in) { return digits::write_ipv4(in, load32(value)); });
    case Form::ipv6:
        return write_quoted(
            at, [&](u8* in) { return digits::write_ipv6(in, net::Address::load_v6(value)); });
    case Form::seconds:
        return write_time<0>(at, load32(value));
    case Form::milliseconds:
        return write_time<3>(at, load64(value));
    case Form::microseconds:
        return write_time<6>(at, ipfix::ntp_to_microseconds(load64(value)));
    case Form::nanoseconds:
        return write_time<9>(at, ipfix::ntp_to_nanoseconds(load64(value)));
    case Form::plain:
        break;
    }
    return at;
}

std::span<const u32> JsonLineWriter::write(const record::Batch& batch, std::vector<u8>& out,
                                           bool has_line_ends) {
    const ipfix::Layout& layout = *batch.layout;
    const Binding& binding = bindings_.get(layout.handle(), [&] { return bind(layout); });
    const std::span<const Member> members = binding.members;
    std::size_t used = out.size();
    std::size_t index = 0;
    for (const auto& [envelope, end] : batch.runs) {
        const Head head = head_of(envelope, layout.is_options());
        for (; index < end; ++index) {
            if (out.size() < used + binding.room) {
                out.resize(used + binding.room);
            }
            const u8* const record = batch.records[index];
            u8* at = out.data() + used;
            std::memcpy(at, head.text.data(), head.text.size());
            at += head.size;
            for (const Member& member : members) {
                if (member.form == Form::plain) [[unlikely]] {
                    member_.assign(",");
                    plain_.write_member(member_, *envelope.source, layout, record,
                                        plain_.members_of(layout)[&member - members.data()]);
                    const auto position = static_cast<std::size_t>(at - out.data());
                    out.resize(std::max(out.size(), position + member_.size() + binding.room));
                    at = write_literal(out.data() + position, member_);
                    continue;
                }
                std::memcpy(at, member.key.data(), key_room);
                const ipfix::Field* const field = member.field;
                at = write_value(
                    at + member.key_size, member.form,
                    field == nullptr ? record + member.offset : layout.locate(record, *field),
                    field == nullptr ? 0 : field->length);
            }
            at = write_literal(at, "}\n") - (has_line_ends ? 0 : 1);
            sizes_[index] = static_cast<u32>(at - out.data() - used);
            used += sizes_[index];
        }
    }
    out.resize(used);
    return std::span(sizes_).first(batch.count);
}

}  // namespace weir::format
