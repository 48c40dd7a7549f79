#include "export/stream.hpp"

#include <cstring>
#include <utility>

namespace weir::exporting {
namespace {

/// Far from the low ids that exporters choose, so that those stay free for them.
constexpr u16 first_spare_id = 60000;

u16 first_id_for(const record::Source& source) {
    return source.outgoing_domain == 0 ? ipfix::first_template_id : first_spare_id;
}

}  // namespace

Stream::Stream(OutputState& output, const record::Source& source, u32 id)
    : output_(output),
      packer_(output.sink, output.shown_domain(id)),
      templates_(first_id_for(source)),
      source_(source),
      templates_due_(output.traits.reliable ? never
                                            : output.now.steady + output.settings.template_refresh),
      context_(packer_.domain(), output.layouts.registry()),
      id_(id) {
    // Without a statement, collectors take flows for unsampled, or else go by a setting of theirs.
    if (output.settings.sampling == SamplingMode::as_sent && id == source.outgoing_domain) {
        told_rate_.emplace();
    }
    const auto [sender, shown] = choose_address();
    enter(sender, shown);
}

void Stream::append(u16 id, const Records& records) {
    const ipfix::Layout& layout = records.layout;
    if ((takes_no_flows_ && !layout.is_options()) ||
        (records.export_time != nullptr && !packer_.can_pin(*records.export_time))) {
        flush();
    }
    for (u32 done = 0; done < records.count;) {
        const u32 size = records.size(done);
        if (layout.is_options() && layout.states_rate()) [[unlikely]] {
            packer_.end_set();  // see `MessageBuilder::Item`
        }
        if (size > packer_.room(id)) {
            if (size > output_.largest_record()) [[unlikely]] {
                output_.drop_oversize(layout, records.at[done++]);
                continue;
            }
            flush();
            refresh(id);
            packer_.open(size);
        }
        const u32 packed = records.sizes == nullptr ? pack_fixed(id, records, done)
                                                    : pack_variable(id, records, done);
        packer_.count(static_cast<u16>(packed), layout.is_options());
        packer_.stamp(output_.export_time());
        if (records.export_time != nullptr) {
            packer_.pin(*records.export_time);
        }
        if (layout.is_options()) [[unlikely]] {
            keep_options(id, records, done, packed);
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
    record::copy_records(packer_.extend(id, static_cast<u32>(count * size)), at, count, size);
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

void Stream::keep_options(u16 id, const Records& records, u32 first, u32 count) {
    const ContextPtr before = before_ ? before_ : context_.snapshot();
    for (u32 index = first; index < first + count; ++index) {
        note_options(records.layout, records.at[index]);
        if (context_.put(id, {records.at[index], records.size(index)}, Author::exporter)) {
            before_ = before;
            has_news_ = true;
            takes_no_flows_ |=
                output_.traits.is_read_by_context &&
                context_.current().templates.find(id)->role != record::OptionsRole::detail;
        }
    }
}

ContextEditor& Stream::edit() {
    flush();
    has_news_ = true;
    return context_;
}

void Stream::send() {
    // A collector that knows the domain must still learn of its end.
    if (stands_by() && (packer_.tally().has_records() || !context_.current().has_ended()))
        [[unlikely]] {
        withhold();
        return;
    }
    if (has_news_) [[unlikely]] {
        send_with_news();
        return;
    }
    packer_.close([this](const MessageBuffer& buffer, const Tally& tally) {
        const ContextPtr& context = context_.published();
        if (!output_.sink.send(buffer, tally, {.before = context, .after = context})) [[unlikely]] {
            drop(buffer, tally);
        }
    });
    ++messages_since_templates_;
}

/// The collector is left as it was, so the first message that does leave brings all news, and shows
/// no gap.
void Stream::withhold() {
    const u32 sequence = packer_.sequence();
    packer_.close([this](const MessageBuffer& buffer, const Tally& tally) {
        output_.counters.standby_records += tally.records;
        output_.counters.standby_options_records += tally.options_records;
        output_.sink.recall(buffer);
    });
    packer_.resume(sequence);
    context_.forget_superseded();
    has_news_ = true;
    before_ = nullptr;
    takes_no_flows_ = false;
}

void Stream::send_with_news() {
    const ContextPtr& after = context_.snapshot();
    const ContextPtr& before = before_ ? before_ : after;
    const bool is_queued = output_.traits.is_queued;
    const bool has_records = packer_.tally().has_records();
    // Records that left without their context would be lost, or misread, where nobody counts it.
    bool is_taken = is_queued || announce(before);
    packer_.close([&](const MessageBuffer& buffer, const Tally& tally) {
        if (!is_queued && !has_records) {
            output_.sink.recall(buffer);
            return;
        }
        is_taken =
            is_taken && output_.sink.send(buffer, tally,
                                          {.before = before,
                                           .after = after,
                                           .superseded_octets = context_.superseded_octets()});
        if (!is_taken) {
            drop(buffer, tally);
        }
    });
    if (is_taken) {
        has_news_ = false;
        is_known_ = !after->has_ended();
        context_.forget_superseded();
        if (!is_queued) {
            announcer_.assume(after);
        }
    }
    messages_since_templates_ += has_records ? 1 : 0;
    before_ = nullptr;
    takes_no_flows_ = false;
}

void Stream::drop(const MessageBuffer& buffer, const Tally& tally) {
    if (!tally.has_records()) {
        output_.sink.recall(buffer);
        return;
    }
    LossLedger::Totals lost;
    lost.add(Bytes(buffer.data, tally.octets), context_.current());
    output_.losses.enter(lost, output_.now.wall);
    output_.sink.drop(buffer, tally);
}

bool Stream::announce(const ContextPtr& context) {
    if (announcer_.is_current(context, packer_.refreshes())) {
        return true;
    }
    if (output_.sink.is_full()) {
        return false;
    }
    AnnouncementWriter& writer = output_.announcement;
    Announcer informed = announcer_;
    writer.write(informed, context, packer_.header(), packer_.tally());
    packer_.resume(writer.next_sequence);
    output_.counters.templates += writer.templates;
    output_.counters.options_records_made += writer.options_records;
    const bool is_whole = output_.sink.announce(writer.messages);
    if (is_whole) {
        announcer_ = std::move(informed);
    }
    return is_whole;
}

void Stream::send_all() {
    if (!packer_.is_open()) {
        refresh();
    }
    if (!packer_.is_open() && has_news_ &&
        (context_.current().has_ended() ? is_known_ : !stands_by())) {
        packer_.open(0);
        packer_.stamp(output_.export_time());
    }
    flush();
}

void Stream::refresh_due(u16 in_use) {
    // Large tables of options would take over a busy stream, and so go only by time.
    constexpr std::size_t few_options = 8 << 10;
    const Millis now = output_.now.steady;
    const bool by_time = now >= templates_due_;
    const bool by_count = is_due_by_count();
    has_news_ = true;
    Refreshes& refreshes = packer_.refreshes();
    if (owes_reports_ || now >= reports_due_) {
        reports_due_ = output_.traits.reliable ? never : now + output_.settings.options_refresh;
        std::exchange(owes_reports_, false) ? report_source() : void(++refreshes.reports);
    }
    if (!by_time && !by_count) {
        return;
    }
    // What the exporter no longer defines is left to expire at the collector.
    for (TemplateMap::Entry& entry : templates_.entries()) {
        if (entry.id != in_use && !(entry.is_active && is_current(entry) && is_defined(entry))) {
            entry.is_active = false;
            context_.withdraw(entry.id);
        }
    }
    ++refreshes.templates;
    refreshes.options += by_time || context_.exporter_octets() <= few_options ? 1 : 0;
    messages_since_templates_ = 0;
    if (by_time) {
        templates_due_ = now + output_.settings.template_refresh;
        resting_.expire(now);
    }
}

u16 Stream::introduce(TemplateMap::Identity identity) {
    if (2 + identity.layout.definition().size() > output_.largest_record()) {
        return 0;
    }
    TemplateMap::Entry* entry = templates_.find(identity);
    if (entry == nullptr) {
        for (const std::size_t fields = source_.templates.field_count();
             templates_.is_full(fields);) {
            const TemplateMap::Entry gone = templates_.evict([this](const auto& each) {
                return each.layout->is_options() && context_.has_records_of(each.id);
            });
            edit().withdraw(gone.id);
            owes_reports_ |= gone.incoming_id == 0 && gone.layout->is_options();
            ++output_.counters.templates_evicted;
        }
        entry = &templates_.add(identity, resting_, output_.now.steady);
    }
    entry->original_serial = defined_serial(identity.incoming_id);
    entry->is_active = true;
    const u16 id = entry->id;
    edit().define(id, identity.layout);
    report_template(id);
    const auto known = template_options_.find(identity.incoming_id);
    if (known != template_options_.end() &&
        known->second.serial == defined_serial(identity.incoming_id)) {
        for (const record::OptionsCache::Entry& options : known->second.records.entries()) {
            apply_to_form(options, id);
        }
    }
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
    std::ranges::for_each(unused, [this](u16 id) { edit().withdraw(templates_.remove(id).id); });
}

/// The old feed's options records go, with their templates. All templates keep their ids, so that
/// none is read as another.
void Stream::follow_feed() {
    if (std::exchange(feed_version_, output_.feed_version) == feed_version_) {
        return;
    }
    template_options_.clear();
    forget_rates();
    for (TemplateMap::Entry& entry : templates_.entries()) {
        entry.is_active = false;
        if (entry.layout->is_options()) {
            edit().withdraw(entry.id);
        }
    }
}

/// A reload may have ended the step that anonymized a template's records.
bool Stream::is_current(const TemplateMap::Entry& entry) const {
    return entry.notes.anonymizer == nullptr ||
           output_.anonymizers.contains(entry.notes.anonymizer);
}

void Stream::enter(const net::Address& sender, u32 domain) {
    packer_.move_to(sender, domain);
    packer_.resume(output_.shared.resume_sequence(stream_of(sender, domain)));
    resting_ = output_.shared.resume_ids(stream_of(sender, domain));
    templates_ = TemplateMap(first_id_for(source_));
    template_options_.clear();
    context_ = ContextEditor(domain, output_.layouts.registry());
    announcer_ = {};
    forget_rates();
    if (!output_.traits.reliable && output_.stated_rates.contains(key_at_collector())) {
        told_rate_.reset();
    }
}

void Stream::leave() {
    constexpr Millis refreshes = 3;
    const Millis now = output_.now.steady;
    owes_reports_ = false;
    edit() = ContextEditor(domain(), output_.layouts.registry());
    send_all();
    resting_.expire(now);
    if (!output_.traits.reliable) {
        for (const TemplateMap::Entry& entry : templates_.entries()) {
            resting_.add(entry.id, *entry.layout,
                         now + (refreshes * output_.settings.template_refresh));
        }
    }
    park_sequence();
    output_.shared.park_ids(stream_of(packer_.tally().sender, domain()), std::move(resting_));
}

void Stream::park_sequence() const {
    output_.shared.park_sequence(stream_of(packer_.tally().sender, domain()), packer_.sequence());
}

void Stream::close() {
    leave();
    if (has_claim_) {
        output_.shared.release_domain(packer_.tally().sender, domain());
    }
}

}  // namespace weir::exporting
