#include "app/query/files.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "app/query/file_collector.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/file/file_sequence.hpp"
#include "record/flow_times.hpp"

namespace weir::app::query {
namespace {

using namespace drivers::file;
using std::filesystem::path;

void walk(const path& place, std::set<path>& seen, Listing& listing) {
    std::error_code error;
    if (const path real = canonical(place, error); !seen.insert(error ? place : real).second) {
        return;
    }
    if (place == "-" || !is_directory(place, error)) {
        listing.files.push_back(place);
        return;
    }
    std::vector<path> entries;
    for (std::filesystem::directory_iterator each(place, error), end; !error && each != end;
         each.increment(error)) {
        // A pipe or socket that lies about would be waited for without end.
        if (std::error_code ignored;
            !each->path().filename().string().starts_with('.') && !each->is_other(ignored)) {
            entries.push_back(each->path());
        }
    }
    if (error) {
        log::warning(fmt::format("cannot read {}: {}", quote(place.string()), error.message()));
        listing.is_whole = false;
    }
    std::ranges::sort(entries);
    for (const path& entry : entries) {
        walk(entry, seen, listing);
    }
}

class TimeMeter final : public record::Consumer {
public:
    void push(const record::Batch& batch) override {
        if (batch.layout->is_options()) {
            return;
        }
        record::PerRecord<Millis> starts;
        record::PerRecord<Millis> ends;
        record::FlowTimes(*batch.layout).read(batch, batch.all(), starts.data(), ends.data());
        for (std::size_t i = 0; i < batch.count; ++i) {
            flows = {.earliest = std::min(flows.earliest, starts[i]),
                     .latest = std::max(flows.latest, ends[i])};
        }
    }

    TimeSpan flows{.earliest = never, .latest = 0};
};

TimeSpan times_in(Bytes messages, const ipfix::Registry& registry) {
    ipfix::LayoutPool layouts(registry);
    HandleAllocator handles;
    Time now;
    CounterGroup counters({});
    TimeMeter meter;
    FileCollector collector(layouts, handles, now, counters, meter);
    for (std::size_t length = 0; (length = ipfix::message_length(messages)) != 0;
         messages = messages.subspan(length)) {
        collector.receive(
            {.payload = messages.first(length), .is_reliable = true, .has_sender = false});
    }
    return meter.flows;
}

/// A window leaves out the flows that have no time, which go by their Export Time. It is believed
/// only if the file's first flows bear it out, since several files may have been joined into one.
bool lies_outside(const path& file, InputStream& stream, const Scope& scope,
                  const ipfix::Registry& registry) {
    constexpr Millis slack =
        2 * second;  // messages leave in nearly the order of their Export Times
    const std::optional<TimeWindow> window =
        scope.is_timed() ? TimeWindow::read(file) : std::nullopt;
    if (!window || scope.touches(window->flows)) {
        return false;
    }
    const Bytes start = stream.peek(128 << 10);
    const TimeSpan first = times_in(start, registry);
    if (first.earliest > first.latest || first.earliest < window->flows.earliest ||
        first.latest > window->flows.latest) {
        return false;
    }
    const Millis opened = ipfix::Header::load(start.data()).export_time * second;
    const auto [earlier, later] = std::minmax(opened, window->export_time);
    return !scope.touches(
        TimeSpan{.earliest = earlier - std::min(earlier, slack), .latest = later + slack});
}

/// Whether one of its first frames has an index.
bool has_indexes(const path& file) {
    bool found = false;
    InputStream stream(file);
    stream.choose_frames({.wants = [&](const FrameIndex&) { return found = true; }});
    stream.peek(1 << 20);
    return found;
}

/// Each stretch passes over the indexes of all before it, so there are few.
std::vector<Part> divide(const path& file, u64 size) {
    constexpr u64 usual_stretch = 16 << 20;
    constexpr u64 most_stretches = 16;
    const u64 count = size > usual_stretch && has_indexes(file)
                          ? std::min(std::bit_ceil((size / usual_stretch) + 1), most_stretches)
                          : 1;
    std::vector<Part> parts;
    parts.reserve(count);
    for (u64 number = 0; number < count; ++number) {
        parts.push_back({.paths = {file},
                         .begin = size * number / count,
                         .end = size * (number + 1) / count,
                         .is_stretch = count > 1});
    }
    return parts;
}

Millis first_time_of(const path& file) {
    if (std::error_code ignored; file == "-" || !is_regular_file(file, ignored)) {
        return never;
    }
    try {
        CounterGroup counters({});
        FileSequence sequence(file, counters, {}, true);
        const std::optional<collect::Datagram> first = sequence.next();
        return first ? first->time : never;
    } catch (const Failure&) {
        return never;  // its lane will tell why
    }
}

}  // namespace

Listing list_files(std::span<const std::string> paths) {
    Listing listing;
    std::set<path> seen;
    for (const std::string& given : paths) {
        if (given != "-" && access(given.c_str(), F_OK) != 0) {
            throw Failure(fmt::format("cannot read {}: {}", quote(given), error_text(errno)));
        }
        walk(given, seen, listing);
    }
    return listing;
}

std::vector<Part> parts_of(path file, const Scope& scope, const ipfix::Registry& registry) {
    std::error_code error;
    file = present_name(file);
    const u64 size = file_size(file, error);
    if (file == "-" || error) {
        return {{.paths = {file}, .is_sequence = true}};
    }
    try {
        InputStream stream(file);
        if (!FlowFile::holds_ipfix(stream)) {
            return {{.paths = {file}, .end = size, .is_sequence = true}};
        }
        return lies_outside(file, stream, scope, registry) ? std::vector<Part>()
                                                           : divide(file, size);
    } catch (const Failure&) {
        return {{.paths = {file}, .end = size}};  // its lane will tell why
    }
}

std::vector<Part> join(std::span<const std::vector<Part>> parts_of_files) {
    std::vector<Part> all;
    std::optional<std::size_t> sequence;
    for (const std::vector<Part>& parts : parts_of_files) {
        for (const Part& part : parts) {
            if (part.is_sequence && sequence) {
                all[*sequence].paths.push_back(part.paths.front());
                all[*sequence].end += part.end;
            } else {
                sequence = part.is_sequence ? all.size() : sequence;
                all.push_back(part);
            }
        }
    }
    if (sequence) {
        sort_by_time(all[*sequence].paths);
    }
    return all;
}

void sort_by_time(std::vector<path>& files) {
    std::map<path, Millis> times;
    for (const path& file : std::span(files).first(files.size() > 1 ? files.size() : 0)) {
        times.emplace(file, first_time_of(file));
    }
    std::ranges::stable_sort(files, {}, [&](const path& file) { return times[file]; });
}

path present_name(path file) {
    std::error_code ignored;
    return file.extension() == ".part" && !exists(file, ignored) ? file.replace_extension() : file;
}

}  // namespace weir::app::query
