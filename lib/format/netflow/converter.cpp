#include "format/netflow/converter.hpp"

#include "format/netflow/version5_converter.hpp"
#include "format/netflow/version9_converter.hpp"

namespace weir::format::netflow {
namespace {

constexpr Millis last_header_time = ~u32{0} * second;

u32 first_header_behind(Millis time) {
    return static_cast<u32>((std::min(time, last_header_time) + second - 1) / second);
}

}  // namespace

/// NetFlow's collectors read fields, and not packet sections.
void Converter::push(const record::Batch& batch) {
    if (batch.layout->is_options()) [[unlikely]] {
        convert_options(batch);
        return;
    }
    sections_.for_each_view(batch, [this](const record::Batch& view, record::Selection) {
        convert_flows(view);
        flush();
    });
}

std::size_t Converter::write_uptimes(const record::Batch& flows, const Readers& readers,
                                     const Uptimes& uptimes, HeaderClock& clock, u32 export_time,
                                     std::size_t begin, std::size_t end) {
    if (!std::exchange(has_read_times_, true)) {
        untimed_ += readers.times.read(flows, flows.all(), starts_.data(), ends_.data());
    }
    end = choose_header(clock, export_time, begin, end);
    const Millis boot = latest_boot_ = boot_at(clock.chosen);
    const std::size_t stride = uptimes.stride;
    u8* at = uptimes.first + (begin * stride);
    for (std::size_t i = begin; i < end; ++i, at += stride) {
        store_uptimes(at, starts_[i] - boot, ends_[i] - boot);
    }
    return end;
}

/// The header follows the flows wherever the present does not reach them, so that they keep their
/// times even if they are old, or their router's clock is wrong.
std::size_t Converter::choose_header(HeaderClock& clock, u32 export_time, std::size_t begin,
                                     std::size_t end) {
    std::size_t at = begin;
    while (at < end && reaches(clock.chosen, starts_[at], ends_[at])) {
        ++at;
    }
    if (at == end) [[likely]] {
        return end;
    }

    // Another time, for as many flows as one can reach.
    clip_times(begin);
    Millis earliest = starts_[begin];
    Millis latest = ends_[begin];
    for (at = begin + 1; at < end; ++at) {
        const Millis from = std::min(earliest, starts_[at]);
        const Millis until = std::max(latest, ends_[at]);
        if (!reaches(first_header_behind(until), from, until)) {
            break;
        }
        earliest = from;
        latest = until;
    }
    for (const u32 time : {clock.chosen, clock.present, export_time, first_header_behind(latest)}) {
        if (reaches(time, earliest, latest)) {
            clock.chosen = time;
            break;
        }
    }
    return at;
}

void Converter::clip_times(std::size_t index) {
    const u32 header_time = first_header_behind(ends_[index]);
    if (!reaches(header_time, starts_[index], ends_[index])) {
        ends_[index] = std::min(ends_[index], last_header_time);
        starts_[index] =
            std::clamp(starts_[index], (header_time * second) - reach + 1, ends_[index]);
        ++clipped_times_;
    }
}

void Converter::pass_on(const ipfix::Layout& layout, const record::Envelope& envelope,
                        const u8* first, std::size_t count) {
    if (converted_.layout() != &layout || converted_.room() < count) {
        flush();
        converted_.reset(layout);
    }
    converted_.add(envelope, first, static_cast<u16>(count), nullptr);
}

void Converter::flush() {
    if (!converted_.is_empty()) {
        context_.next.push(converted_.batch());
    }
    converted_.clear();
}

std::unique_ptr<process::Stage> make_converter(const process::StageContext& context,
                                               exporting::OutputState& output) {
    return output.settings.format == exporting::Format::netflow5
               ? make_version5_converter(context, output)
               : make_version9_converter(context, output);
}

}  // namespace weir::format::netflow
