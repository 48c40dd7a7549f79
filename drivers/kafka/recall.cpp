#include "drivers/kafka/recall.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <span>

#include "core/text.hpp"

namespace weir::drivers::kafka {
namespace {

constexpr std::string_view note_magic = "weir1";
constexpr std::size_t most_other_readers = 15;

}  // namespace

std::optional<Recall::Note> Recall::parse(std::string_view text) {
    const std::vector<std::string_view> words = split(text, ' ');
    if (words.size() < 3 || words.size() % 3 != 0 || words.front() != note_magic) {
        return std::nullopt;
    }
    std::vector<u64> numbers;
    for (const std::string_view word : std::span(words).subspan(1)) {
        const std::optional<u64> number = parse_unsigned(word);
        if (!number || *number > u64{std::numeric_limits<i64>::max()}) {
            return std::nullopt;
        }
        numbers.push_back(*number);
    }
    Note note{.from = static_cast<i64>(numbers[0]), .lifetime = numbers[1]};
    for (std::size_t at = 2; at < numbers.size(); at += 3) {
        note.readers.push_back({.id = numbers[at],
                                .next = static_cast<i64>(numbers[at + 1]),
                                .expiry = numbers[at + 2]});
    }
    return note;
}

/// Running totals outlast a restart, and the context does not.
std::optional<i64> Recall::begin(i64 committed, const CommitNote& note, Millis wall) {
    committed_ = std::max<i64>(committed, 0);
    inherited_ = parse(note.totals).value_or(Note{.from = committed_});
    inherited_context_ = note.context;
    const i64 read = next_.value_or(0);
    const i64 context = note.context.value_or(committed_);
    if (const i64 from = std::min(inherited_.from, context);
        committed >= 0 && (marks_.empty() || read < from)) {
        marks_ = {{.offset = from}};
    }
    known_ = std::max(known_, read);
    std::erase_if(inherited_.readers, [&](const Reader& each) {
        if (each.id == reader_ && each.expiry > wall) {
            known_ = std::max(known_, each.next);
        }
        return each.id == reader_ || each.expiry <= wall;
    });
    inherited_.readers.resize(std::min(inherited_.readers.size(), most_other_readers));
    recalled_from_ = std::min(std::max(known_, inherited_.from), std::max(read, context));
    recalled_up_to_ = recalled_from_ < committed_ ? committed_ : 0;
    jumps_ += next_ && read < std::min(recalled_from_, committed_) ? 1 : 0;
    return recalled_up_to_ != 0 ? std::optional(recalled_from_) : std::nullopt;
}

std::optional<i64> Recall::skipped_by(i64 offset) const {
    return recalled_up_to_ != 0 && offset > recalled_up_to_ ? std::optional(recalled_up_to_)
                                                            : std::nullopt;
}

bool Recall::take(i64 offset, Millis time) {
    constexpr Millis between_marks = 10 * second;
    // An offset that falls is of a partition that has begun anew.
    const bool is_recalled = offset >= recalled_from_ && offset < recalled_up_to_;
    recalled_up_to_ = is_recalled && offset + 1 < recalled_up_to_ ? recalled_up_to_ : 0;
    recalled_from_ = offset + 1;
    committed_ = is_recalled ? committed_ : std::min(committed_, offset);
    known_ = is_recalled ? known_ : 0;
    next_ = offset + 1;
    while (!marks_.empty() && marks_.back().offset > offset) {
        marks_.pop_back();
    }
    if (marks_.empty() || time >= marks_.back().time + between_marks) {
        marks_.push_back({.offset = offset, .time = time});
    }
    return is_recalled;
}

/// By the messages' own times, so that a backlog or a recall does not make the history longer.
std::deque<Recall::Mark>::const_iterator Recall::first_within(Millis span, i64 next) const {
    const auto after = std::ranges::lower_bound(marks_, next, {}, &Mark::offset);
    const Millis latest = after == marks_.begin() ? 0 : std::prev(after)->time;
    auto first = marks_.begin();
    while (marks_.end() - first > 1 && first[1].time + span <= latest) {
        ++first;
    }
    return first;
}

Recall::Commit Recall::commit(i64 next, Spans spans, Millis wall) {
    constexpr Millis usual_lifetime = 35 * minute;  // for running totals that are yet to show
    const auto offset_within = [&](Millis span) {
        return marks_.empty() ? next : std::min(first_within(span, next)->offset, next);
    };
    const Millis lifetime = spans.totals != 0 ? spans.totals : inherited_.lifetime;
    const Millis longest = std::max(lifetime != 0 ? lifetime : usual_lifetime, spans.context);
    marks_.erase(marks_.begin(), first_within(longest, next));
    Commit made{.offset = std::max(next, committed_)};
    if (const i64 from = offset_within(lifetime);
        spans.totals != 0 || (lifetime != 0 && from < committed_)) {
        made.note.totals = fmt::format("{} {} {} {} {} {}", note_magic, from, lifetime, reader_,
                                       std::max(next, known_), wall + lifetime);
        for (const Reader& each : inherited_.readers) {
            made.note.totals += fmt::format(" {} {} {}", each.id, each.next, each.expiry);
        }
    }
    if (spans.context != 0) {
        made.note.context = offset_within(spans.context);
    } else if (offset_within(longest) < committed_) {
        made.note.context = inherited_context_;
    }
    return made;
}

}  // namespace weir::drivers::kafka
