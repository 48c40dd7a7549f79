#include "export/message_builder.hpp"

#include <algorithm>
#include <utility>

namespace weir::exporting {

u8* MessageBuilder::extend(u16 set_id, std::size_t size, Item item) {
    std::vector<u8>& octets = out_.octets;
    const bool is_new = !message_ || octets.size() - *message_ + growth_ + ipfix::set_header_size +
                                             size + set_growth_ >
                                         largest_;
    if (is_new) {
        message_ = octets.size();
        growth_ = 0;
        octets.resize(*message_ + ipfix::header_size);
        header_.store(&octets[*message_]);
        out_.tallies.emplace_back();
    }
    if (std::exchange(item_, item) != item || item == Item::lone || is_new ||
        load16(&octets[set_]) != set_id) {
        set_ = octets.size();
        growth_ += set_growth_;
        append_uint(octets, ipfix::set_header_size, u32{set_id} << 16);
    }
    octets.resize(octets.size() + size);
    out_.tallies.back().octets = static_cast<u16>(octets.size() - *message_);
    store16(&octets[*message_ + 2], out_.tallies.back().octets);
    store16(&octets[set_ + 2], static_cast<u16>(octets.size() - set_));
    return octets.data() + octets.size() - size;
}

void MessageBuilder::add_template(u16 id, const ipfix::Layout& layout) {
    u8* const at = extend(layout.template_set(), 2 + layout.definition().size(),
                          layout.is_options() ? Item::lone : Item::usual);
    store16(at, id);
    std::ranges::copy(layout.definition(), at + 2);
    ++out_.tallies.back().templates;
}

void MessageBuilder::add_withdrawal(u16 id, const ipfix::Layout& layout) {
    store32(extend(layout.template_set(), 4, Item::withdrawal), u32{id} << 16);
}

void MessageBuilder::add_record(u16 id, const ipfix::Layout& layout, Bytes record) {
    std::ranges::copy(
        record, extend(id, record.size(),
                       layout.is_options() && layout.states_rate() ? Item::lone : Item::usual));
    ++(layout.is_options() ? out_.tallies.back().options_records : out_.tallies.back().records);
    ++header_.sequence;
}

void MessageBuilder::add_flows(u16 id, Bytes records, u16 count) {
    std::copy_n(records.data(), records.size(), extend(id, records.size(), Item::usual));
    out_.tallies.back().records += count;
    header_.sequence += count;
}

}  // namespace weir::exporting
