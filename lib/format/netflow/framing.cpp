#include "format/netflow/framing.hpp"

#include <algorithm>

#include "core/cursor.hpp"
#include "format/netflow/uptime.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::format::netflow {
namespace {

using exporting::Format;

constexpr u16 template_flowset = 0;
constexpr u16 options_template_flowset = 1;
constexpr u8 flowset_alignment = 4;
constexpr u8 specifier_size = 4;
constexpr u16 most_version5_records = 30;

/// The scope types of RFC 3954 section 6.1.
enum class Scope : u8 { system = 1, interface, line_card, cache };

struct Specifier {
    u16 type;
    u16 length;

    /// The only enterprises left are those that stand for NetFlow's own vendor types.
    static Specifier read(Cursor& cursor) {
        const u16 id = cursor.read16();
        const u16 length = cursor.read16();
        const bool is_low =
            (id & ipfix::enterprise_bit) != 0 && cursor.read32() == ipfix::netflow_low_types;
        return {.type = static_cast<u16>(is_low ? id - ipfix::enterprise_bit : id),
                .length = length};
    }

    void append_to(std::vector<u8>& out) const {
        append_uint(out, specifier_size, u32{type} << 16 | length);
    }
};

std::optional<Scope> scope_for(u16 type) {
    switch (type) {
    case ie::ingressInterface.id:
        return Scope::interface;
    case ie::lineCardId.id:
        return Scope::line_card;
    case ie::meteringProcessId.id:
        return Scope::cache;
    default:
        return std::nullopt;
    }
}

void append_template(Cursor& cursor, std::vector<u8>& out) {
    append_uint(out, 2, cursor.read16());
    const u16 count = cursor.read16();
    append_uint(out, 2, count);
    for (u16 index = 0; index < count; ++index) {
        Specifier::read(cursor).append_to(out);
    }
}

/// Scopes that v9 lacks become ordinary fields. If none is left, the scope is a System of no
/// octets, which stands for the Source ID. nfacctd would apply a System with a value to all domains
/// that come from one address.
void append_options_template(Cursor& cursor, std::vector<u8>& out) {
    append_uint(out, 2, cursor.read16());
    const u16 count = cursor.read16();
    const u16 scope_count = cursor.read16();
    append_uint(out, 4, 0);
    const std::size_t first = out.size();
    u16 scopes = 0;
    for (u16 index = 0; index < count; ++index) {
        Specifier field = Specifier::read(cursor);
        if (const auto scope = scope_for(field.type);
            scope && index == scopes && index < scope_count && index + 1 < count) {
            field.type = static_cast<u16>(*scope);
            ++scopes;
        } else if (index == 0) {
            Specifier{.type = static_cast<u16>(Scope::system), .length = 0}.append_to(out);
        }
        field.append_to(out);
    }
    const std::size_t scope_size = std::max<std::size_t>(scopes, 1) * specifier_size;
    store16(&out[first - 4], static_cast<u16>(scope_size));
    store16(&out[first - 2], static_cast<u16>(out.size() - first - scope_size));
}

void append_flowset(u16 set_id, Bytes body, std::vector<u8>& out) {
    const std::size_t start = out.size();
    append_uint(out, ipfix::set_header_size, 0);
    if (set_id >= ipfix::first_template_id) {
        append_bytes(out, body);
    } else {
        const bool is_options = set_id == ipfix::options_template_set;
        set_id = is_options ? options_template_flowset : template_flowset;
        for (Cursor cursor(body); !cursor.rest().empty() && cursor.ok();) {
            is_options ? append_options_template(cursor, out) : append_template(cursor, out);
        }
    }
    out.resize(out.size() + ((start - out.size()) % flowset_alignment));
    store16(&out[start], set_id);
    store16(&out[start + 2], static_cast<u16>(out.size() - start));
}

}  // namespace

exporting::Sink::Traits fit(Format format, exporting::Sink::Traits datagrams) {
    u16& size = datagrams.largest_message;
    if (format == Format::netflow9) {
        // An options template that fills a message may yet gain its scope.
        size = (size - headroom - specifier_size) / flowset_alignment * flowset_alignment;
        datagrams.dialect = {.set_alignment = flowset_alignment,
                             .set_growth = specifier_size + flowset_alignment - 1,
                             .numbers_messages = true,
                             .has_template_reports = false};
        datagrams.usual_message = size;
    } else if (format == Format::netflow5) {
        size = std::min<u16>(size - headroom, ipfix::header_size + ipfix::set_header_size +
                                                  (most_version5_records * version5_record_size));
        datagrams.dialect = {
            .largest_domain = 0xFFFF, .has_template_reports = false, .has_templates = false};
        datagrams.usual_message = size;
    }
    return datagrams;
}

void frame_in_place(Format format, u8* datagram, const exporting::Tally& tally) {
    constexpr u16 one_in_n = 1 << 14;  // the sampling mode
    const ipfix::Header header = ipfix::Header::load(datagram + headroom);
    store16(datagram, format == Format::netflow9 ? 9 : 5);
    store16(datagram + 2, tally.records + tally.options_records + tally.templates);
    store32(datagram + 4, uptime_at(header.export_time));
    store32(datagram + 8, header.export_time);
    if (format == Format::netflow9) {
        return;  // the sequence number and the Source ID are where IPFIX has them
    }
    store32(datagram + 12, 0);  // nanoseconds
    store32(datagram + 16, header.sequence);
    store16(datagram + 20, static_cast<u16>(header.domain));
    store16(datagram + 22, tally.interval > 1 ? one_in_n | tally.interval : tally.interval);
}

u16 append_datagram(Format format, Bytes message, const exporting::Tally& tally,
                    std::vector<u8>& out) {
    const std::size_t start = out.size();
    out.resize(start + headroom);
    append_bytes(out, message.first(ipfix::header_size));
    ipfix::for_each_set(message, [&](u16 id, Bytes body) { append_flowset(id, body, out); });
    frame_in_place(format, &out[start], tally);
    return static_cast<u16>(out.size() - start);
}

}  // namespace weir::format::netflow
