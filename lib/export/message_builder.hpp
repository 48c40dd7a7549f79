#pragma once

#include <optional>
#include <vector>

#include "export/message.hpp"
#include "ipfix/layout.hpp"

namespace weir::exporting {

/// Adds messages of one domain to a row of them, off the data path.
class MessageBuilder {
public:
    /// `header` gives the domain, the Export Time and the first sequence number. Each set leaves
    /// room for `set_growth` more octets.
    MessageBuilder(Messages& out, const ipfix::Header& header, u16 largest, u8 set_growth = 0)
        : out_(out), header_(header), largest_(largest), set_growth_(set_growth) {}

    void add_template(u16 id, const ipfix::Layout& layout);
    void add_withdrawal(u16 id, const ipfix::Layout& layout);
    void add_record(u16 id, const ipfix::Layout& layout, Bytes record);
    /// Flow records back to back, which must fit into one message.
    void add_flows(u16 id, Bytes records, u16 count);

    /// That of the next message.
    u32 sequence() const { return header_.sequence; }

private:
    /// nfcapd and FastNetMon read only the first options template, or sampling rate, of a set.
    enum class Item : u8 { usual, withdrawal, lone };

    u8* extend(u16 set_id, std::size_t size, Item item);

    Messages& out_;
    ipfix::Header header_;
    u16 largest_;
    u8 set_growth_;
    std::size_t growth_ = 0;              // of the open message
    std::optional<std::size_t> message_;  // where the open one starts
    std::size_t set_ = 0;
    Item item_ = Item::usual;  // the latest
};

}  // namespace weir::exporting
