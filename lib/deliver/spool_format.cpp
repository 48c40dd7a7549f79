#include "deliver/spool_format.hpp"

#include <fmt/format.h>
#include <xxhash.h>

#include <string_view>

#include "core/error.hpp"
#include "ipfix/wire.hpp"

namespace weir::deliver::spool_format {
namespace {

constexpr std::string_view magic = "WEIRSPOL";
constexpr u32 version = 1;

u32 checksum_of(Bytes entry) {
    return static_cast<u32>(XXH3_64bits(&entry[4], entry.size() - 4));
}

}  // namespace

void append_head(std::vector<u8>& out) {
    append_bytes(out, as_bytes(magic));
    append_uint(out, 8, u64{version} << 32);
    append_uint(out, 8, 0);
}

std::optional<u64> read_head(Bytes head) {
    if (head.size() < head_size || !as_text(head).starts_with(magic)) {
        return std::nullopt;
    }
    if (const u32 found = load32(&head[magic.size()]); found != version) {
        throw BadValue(fmt::format("it has version {} of the format, and this Weir knows only {}",
                                   found, version));
    }
    return load64(&head[done_offset]);
}

void append_entry(std::vector<u8>& out, const Entry& entry) {
    const std::size_t start = out.size();
    append_uint(out, 4, 0);
    append_uint(out, 2, static_cast<u8>(entry.kind));
    append_uint(out, 2, entry.records);
    append_uint(out, 2, entry.options_records);
    append_bytes(out, entry.message);
    store32(&out[start], checksum_of(Bytes(out).subspan(start)));
}

std::optional<Entry> take_entry(Bytes& rest) {
    if (rest.size() < entry_head_size + ipfix::header_size ||
        load16(&rest[4]) > static_cast<u8>(Entry::Kind::restart) ||
        load16(&rest[entry_head_size]) != ipfix::version) {
        return std::nullopt;
    }
    const u16 length = load16(&rest[entry_head_size + 2]);
    if (length < ipfix::header_size || rest.size() < entry_head_size + length ||
        checksum_of(rest.first(entry_head_size + length)) != load32(rest.data())) {
        return std::nullopt;
    }
    const Entry entry{.kind = static_cast<Entry::Kind>(rest[5]),
                      .records = load16(&rest[6]),
                      .options_records = load16(&rest[8]),
                      .message = rest.subspan(entry_head_size, length)};
    rest = rest.subspan(entry_head_size + length);
    return entry;
}

}  // namespace weir::deliver::spool_format
