#include "deliver/spool_codec.hpp"

#include <array>

#include "core/cursor.hpp"
#include "ipfix/lists.hpp"
#include "ipfix/message_parser.hpp"

namespace weir::deliver {

using spool_format::Entry;

bool SpoolWriter::append(const exporting::Message& message, std::vector<u8>& out, u64 most) {
    const std::size_t start = out.size();
    if (start + message.tally.octets > most) {
        return false;
    }
    if (is_restarted_) {
        std::array<u8, ipfix::header_size> empty{};
        ipfix::Header{.length = ipfix::header_size}.store(empty.data());
        spool_format::append_entry(out, {.kind = Entry::Kind::restart, .message = empty});
    }
    const ipfix::Header header = message.header();
    const auto known = announcers_.find(header.domain);
    exporting::Announcer announcer =
        known == announcers_.end() ? exporting::Announcer() : known->second;
    announcement_.write(announcer, message.before, header, {.time = header.export_time});
    announcement_.messages.for_each([&](Bytes context, auto& /*tally*/) {
        spool_format::append_entry(out, {.kind = Entry::Kind::context, .message = context});
    });
    spool_format::append_entry(out, {.records = message.tally.records,
                                     .options_records = message.tally.options_records,
                                     .message = message.octets()});
    if (out.size() > most) {
        out.resize(start);
        return false;
    }
    is_restarted_ = false;
    announcer.assume(message.latest());
    if (announcer.knows_any()) {
        announcers_[header.domain] = std::move(announcer);
    } else {
        announcers_.erase(header.domain);
    }
    return true;
}

void SpoolReader::read_templates(exporting::ContextEditor& context, bool options,
                                 Bytes body) const {
    std::vector<ipfix::FieldSpec> fields;
    for (Cursor cursor(body); cursor.rest().size() >= 4; fields.clear()) {
        const u16 id = cursor.read16();
        if (load16(cursor.rest().data()) == 0) {
            cursor.read16();
            context.withdraw(id);
            if (id < ipfix::first_template_id) {  // it names all of its kind
                exporting::ContextPtr(context.snapshot())->templates.for_each([&](auto& each) {
                    if (each.layout->is_options() == options) {
                        context.withdraw(each.key);
                    }
                });
            }
            continue;
        }
        u16 scope_count = 0;
        if (!ipfix::read_definition(cursor, options, fields, scope_count) || !cursor.ok() ||
            id < ipfix::first_template_id || ipfix::shortest_record(fields) == 0 ||
            ipfix::shortest_record(fields) > ipfix::largest_record) {
            return;
        }
        context.define(id, ipfix::Layout(fields, scope_count, registry_, {}));
    }
}

/// Templates may stand in any entry, and then ahead of its records.
std::optional<exporting::Message> SpoolReader::read(const Entry& entry) {
    if (entry.kind == Entry::Kind::restart) {
        contexts_.clear();
        return std::nullopt;
    }
    ipfix::Header header = ipfix::Header::load(entry.message.data());
    exporting::ContextEditor& context =
        contexts_.try_emplace(header.domain, header.domain, registry_).first->second;
    ipfix::for_each_set(entry.message, [&](u16 id, Bytes body) {
        if (id == ipfix::template_set || id == ipfix::options_template_set) {
            read_templates(context, id == ipfix::options_template_set, body);
        }
    });

    exporting::Message message{.data = exporting::BufferPool::unpooled(entry.message.size()),
                               .tally = {.records = entry.records,
                                         .options_records = entry.options_records,
                                         .time = header.export_time},
                               .before = context.snapshot()};
    header.length = ipfix::header_size;
    bool is_readable = true;
    is_readable &= ipfix::for_each_set(entry.message, [&](u16 id, Bytes body) {
        if (id < ipfix::first_template_id) {
            return;
        }
        const ipfix::Layout* layout = message.before->layout_of(id);
        is_readable &=
            layout != nullptr && ipfix::for_each_record(*layout, body, [&](const u8* record) {
                if (layout->is_options()) {
                    const Bytes rest(record, body.data() + body.size());
                    context.put(id, rest.first(layout->measure(rest)),
                                exporting::ContextEditor::Author::exporter);
                }
            });
        const Bytes set(body.data() - ipfix::set_header_size, body.data() + body.size());
        std::copy_n(set.data(), set.size(), &message.data[header.length]);
        header.length += static_cast<u16>(set.size());
    });
    header.store(message.data.get());
    message.tally.octets = header.length;
    message.after = context.snapshot() == message.before ? nullptr : context.snapshot();
    message.memory = static_cast<u32>(sizeof message + entry.message.size());
    if (context.current().has_ended()) {
        contexts_.erase(header.domain);
    }
    if (!is_readable) {
        message.before = nullptr;
    }
    return entry.kind == Entry::Kind::message ? std::optional(std::move(message)) : std::nullopt;
}

}  // namespace weir::deliver
