#include "export/stream.hpp"

#include <cstring>
#include <utility>

#include "core/cursor.hpp"
#include "ipfix/lists.hpp"

namespace weir::exporting {
namespace {

/// Far from the low ids that exporters choose, so that those stay free for them.
constexpr u16 first_spare_id = 60000;

u16 first_id_for(const record::Source& source) {
    return source.outgoing_domain == 0 ? ipfix::first_template_id : first_spare_id;
}

}  // namespace

Stream::Stream(OutputState& output, const record::Source& source, u32 sequence, RestingIds resting)
    : output_(output),
      packer_(output.sink, output.shown_domain(source.outgoing_domain)),
      templates_(first_id_for(source)),
      templates_due_(output.traits.reliable ? never
                                            : output.now.steady + output.settings.template_refresh),
      source_(source),
      resting_(std::move(resting)) {
    packer_.resume(sequence);
    follow_origin();
}

void Stream::append(u16 id, const Records& records) {
    const ipfix::Layout& layout = records.layout;
    if (announcing_ || (records.export_time != nullptr && !packer_.can_pin(*records.export_time))) {
        // No data may be older than its template (RFC 7011 section 8.2).
        if (announcing_ && records.export_time != nullptr) {
            packer_.pin(std::min(*records.export_time, output_.export_time()));
        }
        flush();
    }
    for (u32 done = 0; done < records.count;) {
        const u32 size = records.size(done);
        if (size > packer_.room(id)) {
            if (size > output_.largest_record()) [[unlikely]] {
                output_.drop_oversize(layout, records.at[done++]);
                continue;
            }
            flush();
            refresh();
            packer_.open(size);
        }
        const u32 packed = records.sizes == nullptr ? pack_fixed(id, records, done)
                                                    : pack_variable(id, records, done);
        packer_.count(static_cast<u16>(packed), layout.is_options());
        packer_.stamp(output_.export_time());
        if (records.export_time != nullptr) {
            packer_.pin(*records.export_time);
        }
        done += packed;
    }
    // A full message leaves while it is still in the cache.
    if (packer_.room(id) < layout.min_size()) {
        flush();
    }
}

u32 Stream::pack_fixed(u16 id, const Records& records, u32 first) {
    const std::size_t size = records.layout.min_size();
    const u8* const* const at = records.at + first;
    const u32 room = packer_.room(id);
    const u32 left = records.count - first;
    const u32 count = left * size <= room ? left : room / static_cast<u32>(size);
    u8* out = packer_.extend(id, static_cast<u32>(count * size));
    if (at[count - 1] == at[0] + ((count - 1) * size)) {
        std::memcpy(out, at[0], count * size);
    } else {
        for (u32 i = 0; i < count; ++i, out += size) {
            std::memcpy(out, at[i], size);
        }
    }
    return count;
}

/// Takes the records that follow one another in memory, as many as fit.
u32 Stream::pack_variable(u16 id, const Records& records, u32 first) {
    const u32 room = packer_.room(id);
    u32 size = 0;
    u32 end = first;
    while (end < records.count && records.at[end] == records.at[first] + size &&
           size + records.sizes[end] <= room) {
        size += records.sizes[end++];
    }
    std::memcpy(packer_.extend(id, size), records.at[first], size);
    return end - first;
}

void Stream::flush() {
    if (packer_.is_open()) {
        // Records that left without their template would be lost where nobody counts them.
        packer_.send(announcement_lost_ && packer_.has_records(), [this](Bytes sets) {
            announcement_lost_ |= output_.sink.owns_up_to_loss(packer_.domain()) || announcing_;
            enter_loss(sets);
        });
        announcing_ = false;
        ++messages_since_templates_;
    }
}

void Stream::enter_loss(Bytes sets) {
    LossLedger::Totals lost;
    for (Cursor cursor(sets); !cursor.rest().empty();) {
        const TemplateMap::Entry* entry = templates_.with_id(cursor.read16());
        const Bytes records = cursor.take(cursor.read16() - std::size_t{ipfix::set_header_size});
        if (entry != nullptr) {
            ipfix::for_each_record(*entry->layout, records,
                                   [&](const u8* record) { lost.add(*entry->layout, record); });
        }
    }
    output_.losses.enter(lost, output_.now.wall);
}

void Stream::refresh() {
    // Large tables of options would take over a busy stream, and so go only by time.
    constexpr std::size_t few_options = 8 << 10;
    const Millis now = output_.now.steady;
    const u32 message_limit = output_.settings.template_refresh_messages;
    if (const u32 asked = output_.repeats_asked.load(std::memory_order_relaxed);
        asked != repeats_done_) [[unlikely]] {
        repeats_done_ = asked;
        announcement_lost_ = true;
    }
    const bool by_time = announcement_lost_ || now >= templates_due_;
    const bool by_count =
        messages_since_templates_ >= message_limit && message_limit != 0 && templates_due_ != never;
    const bool reports_due = announcement_lost_ || now >= reports_due_;
    if (!by_time && !by_count && !reports_due) [[likely]] {
        return;
    }
    const bool after_loss = std::exchange(announcement_lost_, false);
    if (by_time || by_count) {
        announce_all(after_loss);
    }
    if (reports_due) {
        report_own();
    }
    if (by_time || (by_count && options_.octets() <= few_options)) {
        repeat_options();
    }
    flush();
    messages_since_templates_ = by_time || by_count ? 0 : messages_since_templates_;
    if (by_time && !output_.traits.reliable) {
        templates_due_ = now + output_.settings.template_refresh;
        resting_.expire(now);
    }
}

u16 Stream::introduce(const TemplateMap::Identity& identity, const u32* export_time) {
    if (2 + identity.layout.definition().size() > output_.largest_record()) {
        return 0;
    }
    TemplateMap::Entry* entry = templates_.find(identity);
    const bool is_new = entry == nullptr;
    if (is_new) {
        for (const std::size_t fields = source_.templates.field_count();
             templates_.is_full(fields);) {
            flush();
            withdraw(templates_.evict());
            flush();
            ++output_.counters.templates_evicted;
        }
        entry = &templates_.add(identity, resting_, output_.now.steady);
    }
    entry->original_serial = defined_serial(identity.incoming_id);
    // Its reports may introduce templates too, which share its messages and so its date.
    const u32* const outer = introduced_for_;
    introduced_for_ = export_time != nullptr ? export_time : outer;
    announce(*entry);
    for (u8 copies = 1; copies < output_.settings.template_copies; ++copies) {
        flush();
        announce(*entry);
    }
    const u16 id = entry->id;
    if (reports_due_ > output_.now.steady) {
        report_template(id);
    }
    const auto known = template_options_.find(identity.incoming_id);
    if (is_new && known != template_options_.end() &&
        known->second.serial == defined_serial(identity.incoming_id)) {
        for (const record::OptionsCache::Entry& options : known->second.records.entries()) {
            apply_to_form(options, id);
        }
    }
    introduced_for_ = outer;
    return id;
}

u64 Stream::defined_serial(u16 incoming_id) const {
    const ipfix::Layout* defined = source_.templates.layout_of(incoming_id);
    return defined == nullptr ? 0 : defined->handle().serial;
}

/// Whether the exporter still has the template that this one comes from.
bool Stream::is_defined(const TemplateMap::Entry& entry) const {
    const u64 defined = defined_serial(entry.incoming_id);
    return entry.incoming_id == 0 || (defined != 0 && defined == entry.original_serial);
}

/// Templates travel apart from data (RFC 7011 section 8.4), so a loss of either is plain to see.
u8* Stream::extend_announcement(u16 set_id, u32 size) {
    if (!announcing_ || size > packer_.room(set_id)) {
        flush();
        packer_.open(size);
        announcing_ = true;
    }
    packer_.stamp(output_.export_time());
    if (introduced_for_ != nullptr) {
        packer_.pin(std::min(*introduced_for_, output_.export_time()));
    }
    return packer_.extend(set_id, size);
}

void Stream::announce(TemplateMap::Entry& entry) {
    const Bytes definition = entry.layout->definition();
    u8* const out =
        extend_announcement(entry.layout->template_set(), static_cast<u32>(2 + definition.size()));
    store16(out, entry.id);
    std::memcpy(out + 2, definition.data(), definition.size());
    entry.announced = true;
    entry.is_dormant = false;
    ++output_.counters.templates;
}

void Stream::announce_all(bool after_loss) {
    for (TemplateMap::Entry& entry : templates_.entries()) {
        // What the exporter no longer defines is left to expire at the collector, unless it may
        // never have got there: a step may be passing its records on just now.
        entry.announced = (after_loss && entry.announced) ||
                          (!entry.is_dormant && is_current(entry) && is_defined(entry));
        if (entry.announced) {
            announce(entry);
        }
    }
}

void Stream::withdraw(const TemplateMap::Entry& entry) {
    const auto write = [&] {
        u8* const out = extend_announcement(entry.layout->template_set(), 4);
        store16(out, entry.id);
        store16(out + 2, 0);
    };
    if (output_.traits.reliable) {
        // Not with records, which are dropped if their template was lost.
        if (packer_.has_records()) {
            flush();
        }
        write();
    } else if (output_.traits.is_mirrored) {
        // In a message of its own, which goes no further than the mirror.
        flush();
        write();
        flush();
    }
}

/// RFC 7119 section 4.1. Options templates stay, as each new connection needs their records.
void Stream::withdraw_unused() {
    if (!output_.settings.withdraws_unused || output_.now.steady < withdrawals_due_) [[likely]] {
        return;
    }
    withdrawals_due_ = output_.now.steady + minute;
    const u64 used_until = std::exchange(latest_use_, templates_.latest_use());
    std::vector<u16> unused;
    for (const TemplateMap::Entry& entry : templates_.entries()) {
        if (entry.last_use <= used_until && !entry.layout->is_options() && !is_defined(entry)) {
            unused.push_back(entry.id);
        }
    }
    if (!unused.empty()) {
        flush();
        std::ranges::for_each(unused, [this](u16 id) { withdraw(templates_.remove(id)); });
        flush();
    }
}

/// Templates keep their ids, so that none is read as another, but only those that are used again
/// are announced again.
void Stream::follow_feed() {
    if (std::exchange(feed_version_, output_.feed_version) == feed_version_) {
        return;
    }
    options_ = {};
    template_options_.clear();
    if (const u32 domain = output_.shown_domain(source_.outgoing_domain);
        domain != packer_.domain()) {
        close();
        templates_ = TemplateMap(first_id_for(source_));
        packer_.move_to(domain);
    } else if (output_.traits.reliable) {
        renew_options_templates();
    }
    for (TemplateMap::Entry& entry : templates_.entries()) {
        entry.announced = false;
        entry.is_dormant = true;
    }
}

/// Or a new connection or file would begin with the old feed's options records. A domain without
/// any template has ended, so they go one at a time, and a sole one has a stand-in meanwhile.
void Stream::renew_options_templates() {
    const auto withdraw_alone = [this](const TemplateMap::Entry& entry) {
        flush();
        withdraw(entry);
        flush();
    };
    for (TemplateMap::Entry& entry : templates_.entries()) {
        if (!entry.announced || !entry.layout->is_options()) {
            continue;
        }
        TemplateMap::Entry stand_in{.layout = entry.layout, .id = TemplateMap::void_id};
        if (templates_.entries().size() == 1) {
            announce(stand_in);
        }
        withdraw_alone(entry);
        announce(entry);
        if (stand_in.announced) {
            withdraw_alone(stand_in);
        }
    }
}

/// A reload may have ended the step that anonymized a template's records.
bool Stream::is_current(const TemplateMap::Entry& entry) const {
    return entry.notes.anonymizer == nullptr ||
           output_.anonymizers.contains(entry.notes.anonymizer);
}

u32 Stream::close() {
    for (const TemplateMap::Entry& entry : templates_.entries()) {
        withdraw(entry);
    }
    flush();
    return packer_.sequence();
}

RestingIds Stream::take_resting_ids() {
    constexpr Millis refreshes = 3;
    const Millis now = output_.now.steady;
    resting_.expire(now);
    if (!output_.traits.reliable) {
        for (const TemplateMap::Entry& entry : templates_.entries()) {
            resting_.add(entry.id, *entry.layout,
                         now + (refreshes * output_.settings.template_refresh));
        }
    }
    return std::move(resting_);
}

}  // namespace weir::exporting
