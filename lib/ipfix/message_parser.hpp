#pragma once

#include <optional>
#include <span>
#include <vector>

#include "core/cursor.hpp"
#include "ipfix/layout.hpp"
#include "ipfix/template_table.hpp"

namespace weir::ipfix {

/// NetFlow v9 differs from IPFIX in little but its templates. Its field types are 16 bits wide, and
/// its layouts hold them under two enterprise numbers that nobody owns.
inline constexpr u32 netflow_low_types = 0xFFFFFFFE;   // types 0 to 32767
inline constexpr u32 netflow_high_types = 0xFFFFFFFF;  // the rest, less 32768

/// Why a message is malformed.
enum class Fault : u8 { none, set_length, record_overrun };

/// One thing that a message does.
struct Action {
    enum class Kind : u8 {
        records,
        records_without_template,
        define,    // a new template, or a new layout for an id
        refresh,   // a template as it is known already
        refuse,    // a new template beyond the limit
        reject,    // an impossible template
        withdraw,  // ids 2 and 3 stand for all templates and all options templates
        skip,      // a set with a reserved id
    };

    Kind kind = Kind::skip;
    u16 id = 0;
    u16 count = 0;
    const Layout* layout = nullptr;  // as received
    Bytes body;
    const u16* sizes = nullptr;  // of each record, unless the layout is fixed
};

/// Reads an IPFIX template record from behind its id. False if its scope is impossible.
bool read_definition(Cursor& cursor, bool options, std::vector<FieldSpec>& fields,
                     u16& scope_count);

/// Calls `visit(id, body)` for each set. False if the sets do not fill the message exactly.
template <class Visit>
bool for_each_set(Bytes message, const Visit& visit) {
    for (Bytes rest = message.subspan(header_size); !rest.empty();) {
        const u16 length = rest.size() < set_header_size ? 0 : load16(&rest[2]);
        if (length < set_header_size || length > rest.size()) {
            return false;
        }
        visit(load16(rest.data()), rest.subspan(set_header_size, length - set_header_size));
        rest = rest.subspan(length);
    }
    return true;
}

/// Checks a whole message and lists its actions, without performing any: a malformed message must
/// leave no trace (RFC 7011 section 9.1). An impossible template spoils only itself, as long as the
/// lengths of the sets add up.
class MessageParser {
public:
    struct Rules {
        std::size_t max_templates = 0;
        bool withdrawals = false;  // UDP ignores them
        bool netflow = false;      // version 9
    };

    explicit MessageParser(LayoutPool& layouts) : layouts_(layouts), sizes_(largest_record) {}

    /// `sets` is the message without its header.
    Fault parse(Bytes sets, const TemplateTable& known, const Rules& rules);

    /// Which template and field the latest `parse` found fault with, for people.
    std::string describe_fault(Fault fault) const;

    /// Valid until the next `parse`.
    std::span<const Action> actions() const { return actions_; }

private:
    Fault parse_records(u16 id, Bytes body);
    void parse_templates(bool options, Bytes body);
    bool read_netflow_fields(bool options, Cursor& cursor);
    void add_template(u16 id);
    TemplateTable& draft();

    LayoutPool& layouts_;
    const Rules* rules_ = nullptr;
    const TemplateTable* templates_ = nullptr;
    std::optional<TemplateTable> draft_;  // a copy, made only if the message changes templates
    std::vector<LayoutPtr> defined_;
    std::vector<FieldSpec> fields_;
    u16 scope_count_ = 0;
    Bytes faulty_record_;
    std::vector<Action> actions_;
    std::vector<u16> sizes_;
    std::size_t size_count_ = 0;
};

/// Removes what a `withdraw` action names, and returns the ids of those templates.
std::vector<u16> withdraw(TemplateTable& templates, u16 id);

}  // namespace weir::ipfix
