#include "format/ipfix/halving.hpp"

#include <algorithm>
#include <map>

#include "core/cursor.hpp"
#include "export/message_builder.hpp"
#include "ipfix/message_parser.hpp"
#include "record/options_role.hpp"

namespace weir::format {
namespace {

/// Messages of Weir's own making, taken apart.
class Contents {
public:
    struct Record {
        u16 id;
        const ipfix::Layout* layout;
        Bytes octets;
        bool stands;
    };

    Contents(Bytes messages, const ipfix::Registry& registry) : layouts_(registry) {
        while (!messages.empty()) {
            const Bytes message = messages.first(ipfix::Header::load(messages.data()).length);
            ipfix::for_each_set(message, [this](u16 id, Bytes body) {
                id < ipfix::first_template_id ? read_templates(id == 3, body)
                                              : read_records(id, body);
            });
            messages = messages.subspan(message.size());
        }
    }

    /// Those from `begin` to `end`, and the standing ones before them.
    std::vector<u8> build(std::size_t begin, std::size_t end, ipfix::Header header) const {
        // Numbered so that the last of the records is followed by the same number as before.
        header.sequence += static_cast<u32>(
            std::ranges::count(std::span(records).first(begin), false, &Record::stands));
        exporting::Messages out;
        exporting::MessageBuilder builder(out, header, ipfix::largest_message);
        for (const auto& [id, layout] : templates_) {
            builder.add_template(id, *layout);
        }
        for (std::size_t at = 0; at < end; ++at) {
            if (at >= begin || records[at].stands) {
                builder.add_record(records[at].id, *records[at].layout, records[at].octets);
            }
        }
        return std::move(out.octets);
    }

    std::vector<Record> records;

private:
    void read_templates(bool have_scopes, Bytes body) {
        for (Cursor in(body); !in.rest().empty();) {
            const u16 id = in.read16();
            std::vector<ipfix::FieldSpec> fields(in.read16());
            const u16 scopes = have_scopes ? in.read16() : 0;
            for (auto& [element, length] : fields) {
                const u16 number = in.read16();
                length = in.read16();
                element.id = number & ~ipfix::enterprise_bit;
                element.enterprise = number == element.id ? 0 : in.read32();
            }
            templates_[id] = layouts_.intern(fields, scopes);
        }
    }

    void read_records(u16 id, Bytes body) {
        const ipfix::Layout& layout = *templates_.at(id);
        const bool stands =
            layout.is_options() && record::role_of(layout) != record::OptionsRole::event;
        for (std::size_t size = 0; !body.empty() && (size = layout.measure(body)) != 0;
             body = body.subspan(size)) {
            records.push_back(
                {.id = id, .layout = &layout, .octets = body.first(size), .stands = stands});
        }
    }

    ipfix::LayoutPool layouts_;
    std::map<u16, ipfix::LayoutPtr> templates_;
};

}  // namespace

std::vector<std::vector<u8>> halve(Bytes messages, const ipfix::Registry& registry) {
    const Contents contents(messages, registry);
    std::vector<std::size_t> places;
    for (std::size_t at = 0; at < contents.records.size(); ++at) {
        if (!contents.records[at].stands) {
            places.push_back(at);
        }
    }
    if (places.size() < 2) {
        return {};
    }
    const std::size_t cut = places[places.size() / 2];
    const ipfix::Header header = ipfix::Header::load(messages.data());
    return {contents.build(0, cut, header), contents.build(cut, contents.records.size(), header)};
}

}  // namespace weir::format
