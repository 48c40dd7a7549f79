#include "record/time_column.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"
#include "record/value.hpp"

namespace weir::record {
namespace {

struct EdgeElements {
    std::array<ipfix::ElementId, 4> absolute;
    ipfix::ElementId before_export;
    ipfix::ElementId uptime;
};

constexpr EdgeElements start_elements{
    .absolute = {ie::flowStartMilliseconds, ie::flowStartMicroseconds, ie::flowStartNanoseconds,
                 ie::flowStartSeconds},
    .before_export = ie::flowStartDeltaMicroseconds,
    .uptime = ie::flowStartSysUpTime};

constexpr EdgeElements end_elements{.absolute = {ie::flowEndMilliseconds, ie::flowEndMicroseconds,
                                                 ie::flowEndNanoseconds, ie::flowEndSeconds},
                                    .before_export = ie::flowEndDeltaMicroseconds,
                                    .uptime = ie::flowEndSysUpTime};

/// An event or a sampled packet starts and ends at once.
constexpr std::array observation_times{ie::observationTimeMilliseconds,
                                       ie::observationTimeMicroseconds,
                                       ie::observationTimeNanoseconds, ie::observationTimeSeconds};

const EdgeElements& elements_of(Edge edge) {
    return edge == Edge::start ? start_elements : end_elements;
}

std::optional<TimeColumn> bind_first(std::span<const ipfix::ElementId> elements,
                                     const ipfix::Layout& layout) {
    for (const ipfix::ElementId element : elements) {
        if (const auto column = TimeColumn::bind(layout.find(element))) {
            return column;
        }
    }
    return std::nullopt;
}

/// Uptimes wrap after 49.7 days. Of the moments that one can mean, this is the nearest to export.
Millis resolve_uptime(Millis boot_time, u64 uptime, Millis exported) {
    if (boot_time == 0) {
        return TimeColumn::unknown;
    }
    const Millis unwrapped = boot_time + uptime;
    const Millis nearest = exported + static_cast<Millis>(static_cast<i32>(unwrapped - exported));
    return static_cast<i64>(nearest) < static_cast<i64>(unwrapped) ? unwrapped : nearest;
}

}  // namespace

std::optional<Edge> edge_of(ipfix::ElementId element) {
    for (const Edge edge : {Edge::start, Edge::end}) {
        if (std::ranges::count(elements_of(edge).absolute, element) != 0) {
            return edge;
        }
    }
    return std::nullopt;
}

std::optional<Edge> relative_edge_of(ipfix::ElementId element) {
    for (const Edge edge : {Edge::start, Edge::end}) {
        if (element == elements_of(edge).before_export || element == elements_of(edge).uptime) {
            return edge;
        }
    }
    return std::nullopt;
}

std::optional<TimeColumn> TimeColumn::bind_finest(Edge edge, const ipfix::Layout& layout) {
    const std::optional<TimeColumn> usual = bind(edge, layout);
    const auto& forms =
        usual && edge_of(usual->field().element) ? elements_of(edge).absolute : observation_times;
    const bool is_absolute = usual && ipfix::is_time(usual->field().type);
    const auto finer =
        is_absolute ? bind_first(std::array{forms[2], forms[1]}, layout) : std::nullopt;
    return finer ? finer : usual;
}

std::optional<TimeColumn> TimeColumn::bind(Edge edge, const ipfix::Layout& layout) {
    const EdgeElements& elements = elements_of(edge);
    if (const auto column = bind_first(elements.absolute, layout)) {
        return column;
    }
    if (const auto delta = NumberColumn::bind(layout.find(elements.before_export))) {
        return TimeColumn(Form::before_export, *delta);
    }
    if (const auto uptime = NumberColumn::bind(layout.find(elements.uptime))) {
        TimeColumn column(Form::uptime, *uptime);
        column.boot_time_ = NumberColumn::bind(layout.find(ie::systemInitTimeMilliseconds));
        return column;
    }
    return bind_first(observation_times, layout);
}

std::optional<TimeColumn> TimeColumn::bind(const ipfix::Field* field) {
    const std::optional<NumberColumn> raw = NumberColumn::bind(field);
    if (!raw) {
        return std::nullopt;
    }
    switch (field->type) {
    case ipfix::Type::date_time_seconds:
        return TimeColumn(Form::seconds, *raw);
    case ipfix::Type::date_time_milliseconds:
        return TimeColumn(Form::milliseconds, *raw);
    case ipfix::Type::date_time_microseconds:
        return TimeColumn(Form::ntp_micro, *raw);
    case ipfix::Type::date_time_nanoseconds:
        return TimeColumn(Form::ntp_nano, *raw);
    default:
        return std::nullopt;
    }
}

void TimeColumn::read(const Batch& batch, Selection selection, Millis* out) const {
    raw_.read(batch, selection, out);
    const auto convert = [&](auto to_millis) {
        std::transform(out, out + selection.size(), out, to_millis);
    };
    switch (form_) {
    case Form::milliseconds:
        break;
    case Form::seconds:
        convert([](u64 seconds) { return seconds * second; });
        break;
    case Form::ntp_micro:
        convert([](u64 ntp) { return ipfix::ntp_to_microseconds(ntp) / 1000; });
        break;
    case Form::ntp_nano:
        convert([](u64 ntp) { return ipfix::ntp_to_nanoseconds(ntp) / 1'000'000; });
        break;
    case Form::before_export:
        batch.for_each_run(selection,
                           [&](const Envelope& envelope, std::size_t at, std::size_t end) {
                               const u64 exported = envelope.export_time * u64{1'000'000};
                               for (; at < end; ++at) {
                                   out[at] = (exported - std::min(out[at], exported)) / 1000;
                               }
                           });
        break;
    case Form::uptime:
        resolve_uptimes(batch, selection, out);
        break;
    }
}

void TimeColumn::read_nanoseconds(const Batch& batch, Selection selection, u64* out) const {
    if (form_ == Form::before_export) {
        raw_.read(batch, selection, out);
        batch.for_each_run(selection,
                           [&](const Envelope& envelope, std::size_t at, std::size_t end) {
                               const u64 exported = envelope.export_time * u64{1'000'000};
                               for (; at < end; ++at) {
                                   out[at] = (exported - std::min(out[at], exported)) * 1000;
                               }
                           });
        return;
    }
    form_ == Form::uptime ? read(batch, selection, out) : raw_.read(batch, selection, out);
    const ipfix::Type type =
        form_ == Form::uptime ? ipfix::Type::date_time_milliseconds : field().type;
    for (u64& time : std::span(out, selection.size())) {
        time = decode_time(type, time);
    }
}

void TimeColumn::resolve_uptimes(const Batch& batch, Selection selection, Millis* out) const {
    PerRecord<Millis> boot_times;
    if (boot_time_) {
        boot_time_->read(batch, selection, boot_times.data());
    }
    batch.for_each_run(selection, [&](const Envelope& envelope, std::size_t at, std::size_t end) {
        for (; at < end; ++at) {
            out[at] = resolve_uptime(boot_time_ ? boot_times[at] : envelope.source->boot_time,
                                     out[at], envelope.export_time * second);
        }
    });
}

}  // namespace weir::record
