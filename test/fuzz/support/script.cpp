#include "test/fuzz/support/script.hpp"

#include <array>

#include "core/cursor.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

using test::join;
using test::number;

constexpr std::array<u32, 4> enterprises{0, 29305, 32473, 9};
constexpr u8 variable_bit = 0x80;
constexpr u8 first_long_size = 120;
constexpr std::array<u16, 8> long_sizes{254, 255, 256, 540, 1430, 32760, 65400, 65500};

struct DrawnRecord {
    Octets specifiers;
    u16 fields = 0;
    Octets octets;
    std::vector<std::size_t> ends;  // of the values that have any octets
};

/// A value is its enterprise (2 bits), its element (14), whether it is variable (1), its size (7)
/// and its octets. The largest sizes stand for long values, of which only one octet is given.
DrawnRecord draw_record(Cursor cursor, bool is_netflow) {
    DrawnRecord record;
    while (cursor.rest().size() >= 3 && record.octets.size() < 0xFFFF) {
        const u16 element = cursor.read16();
        const u8 shape = cursor.read8();
        const u8 size = shape & ~variable_bit;
        const bool is_variable = shape != size;
        const Bytes given = cursor.take(size < first_long_size ? size : 1);
        const Octets value = size < first_long_size
                                 ? Octets(given.begin(), given.end())
                                 : Octets(long_sizes[size - first_long_size], load_uint(given));
        const u32 enterprise = enterprises[element >> 14];
        append_uint(record.specifiers, 2, (element & 0x3FFF) | (enterprise == 0 ? 0 : 0x8000));
        append_uint(record.specifiers, 2, is_variable ? 0xFFFF : value.size());
        append_uint(record.specifiers, enterprise == 0 || is_netflow ? 0 : 4, enterprise);
        is_variable ? ipfix::append_variable(record.octets, value)
                    : append_bytes(record.octets, value);
        ++record.fields;
        if (!value.empty()) {
            record.ends.push_back(record.octets.size());
        }
    }
    return record;
}

Octets with_header(bool is_netflow, const Octets& sets, u32 domain, Millis time) {
    return is_netflow ? join({number(9, 2), number(0, 2), number(time - script_start + hour, 4),
                              number(time / second, 4), number(0, 4), number(domain, 4), sets})
                      : join({number(10, 2), number(sets.size() + 16, 2), number(time / second, 4),
                              number(0, 4), number(domain, 4), sets});
}

Octets draw_message(Cursor cursor, bool is_netflow, Millis time) {
    constexpr std::array<unsigned, 8> counts{1, 2, 3, 5, 9, 17, 70, 520};
    const u8 head = cursor.read8();
    const u16 id = 256 + (head & 7);
    const bool lacks_template = (head & 0x40) != 0;
    const u8 shape = cursor.read8();
    DrawnRecord record = draw_record(cursor, is_netflow);
    const unsigned scopes = std::min<unsigned>(shape & 3, record.fields);

    Octets records = record.octets;
    // Large batches cost time, and so take a rare value.
    const unsigned count = counts[(shape >> 2) < counts.size() ? shape >> 2 : 0];
    for (unsigned copy = 1; copy < count && records.size() < 30000 && !record.ends.empty();
         ++copy) {
        ++record.octets[record.ends[(copy - 1) % record.ends.size()] - 1];
        append_bytes(records, record.octets);
    }
    const Octets sizes = scopes == 0  ? number(record.fields, 2)
                         : is_netflow ? number(scopes << 18 | (record.fields - scopes) << 2, 4)
                                      : number(record.fields << 16 | scopes, 4);
    const Octets definition = test::set((is_netflow ? 0 : 2) + (scopes == 0 ? 0 : 1),
                                        join({number(id, 2), sizes, record.specifiers}));
    // A record that leaves no room for its template comes only without it.
    if (!lacks_template && definition.size() + records.size() > ipfix::largest_record) {
        records.clear();
    }
    return with_header(is_netflow,
                       join({lacks_template ? Octets() : definition, test::set(id, records)}),
                       (head >> 4 & 3) ^ 1, time);
}

Octets payload_of(Form form, Cursor cursor, Millis time) {
    if (form == Form::datagram) {
        return {cursor.rest().begin(), cursor.rest().end()};
    }
    if (form == Form::set) {
        const u8 domain = cursor.read8();
        const u16 id = cursor.read16();
        return with_header(false, test::set(id, {cursor.rest().begin(), cursor.rest().end()}),
                           domain, time);
    }
    return draw_message(cursor, form == Form::netflow9_record, time);
}

}  // namespace

std::vector<Event> read_script(std::span<const Octets> parts) {
    constexpr std::array<Millis, 16> waits{
        0,      1,          100,    second,      2 * second, 5 * second, 11000,   31 * second,
        minute, 2 * minute, 360000, 40 * minute, 3 * hour,   25 * hour,  8 * day, 40 * day};
    constexpr std::array<net::Address, 4> senders{
        net::Address::v4(0xC0000201), net::Address::v4(0xC0000202),
        net::Address{.high = 0x2001'0DB8'0000'0000, .low = 1}, net::Address::v4(0xC0000203)};
    std::vector<Event> events;
    Millis time = script_start;
    for (const Octets& part : parts) {
        Cursor cursor(part);
        const u8 flags = cursor.read8();
        time += waits[cursor.read8() % waits.size()];
        Octets payload = payload_of(static_cast<Form>(flags >> 2 & 3), cursor, time);
        payload.resize(std::min<std::size_t>(payload.size(), 0xFFFF));
        payload.shrink_to_fit();
        events.push_back({.payload = std::move(payload),
                          .source = {senders[flags & 3], static_cast<u16>(5000 + (flags >> 4 & 1))},
                          .is_reliable = (flags & 3) == 3,
                          .is_refused = flags >> 5 == 7,
                          .time = time});
    }
    return events;
}

Octets event(Form form, const Octets& body, u8 sender, u8 wait) {
    return join({{static_cast<u8>(static_cast<u8>(form) << 2 | sender), wait}, body});
}

Octets record_body(u8 id, u8 scopes, const std::vector<Value>& values, u8 copies) {
    Octets body{id, static_cast<u8>(copies << 2 | scopes)};
    for (const auto& [name, octets, is_variable] : values) {
        const ipfix::ElementId element = test::field(name).element;
        const auto* const enterprise = std::ranges::find(enterprises, element.enterprise);
        append_uint(body, 2, (enterprise - enterprises.begin()) << 14 | element.id);
        const bool is_long = octets.size() >= first_long_size;
        const std::size_t size =
            is_long ? first_long_size +
                          (std::ranges::find(long_sizes, octets.size()) - long_sizes.begin())
                    : octets.size();
        append_uint(body, 1, size | (is_variable ? variable_bit : 0));
        append_bytes(body, Bytes(octets).first(is_long ? 1 : size));
    }
    return body;
}

std::vector<std::string> script_words() {
    std::vector<std::string> words{std::string(part_mark)};
    const auto add = [&](const Octets& word) { words.emplace_back(as_text(word)); };
    for (u16 id = 1; id < 512; ++id) {
        if (const ipfix::Element* element = test::registry().find(ipfix::ElementId{.id = id})) {
            const u16 length = ipfix::natural_length(element->type);
            add(length > 32 ? join({number(id, 2), {variable_bit | 3, 3, 1, 0}})
                            : join({number(id, 2), number(length, 1), Octets(length, 1)}));
        }
    }
    for (const std::size_t width : {2, 4, 8}) {
        for (const u64 value : {u64{0}, u64{1}, largest_uint(width), largest_uint(width) / 2,
                                (largest_uint(width) / 2) + 1}) {
            add(number(value, width));
        }
    }
    return words;
}

}  // namespace weir::fuzz
