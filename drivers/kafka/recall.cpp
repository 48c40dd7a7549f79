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

/// What this Weir has read before is left out, as a firewall's updates would add up again.
std::optional<i64> Recall::begin(i64 committed, std::string_view note, Millis wall) {
    committed_ = std::max<i64>(committed, 0);
    inherited_ = parse(note).value_or(Note{.from = committed_});
    i64 known = next_.value_or(0);
    if (committed >= 0 && (marks_.empty() || known < inherited_.from)) {
        marks_ = {{.offset = inherited_.from}};
    }
    std::erase_if(inherited_.readers, [&](const Reader& each) {
        if (each.id == reader_ && each.expiry > wall) {
            known = std::max(known, each.next);
        }
        return each.id == reader_ || each.expiry <= wall;
    });
    inherited_.readers.resize(std::min(inherited_.readers.size(), most_other_readers));
    recalled_from_ = std::max(known, inherited_.from);
    recalled_up_to_ = recalled_from_ < committed_ ? committed_ : 0;
    jumps_ += next_ && *next_ < (recalled_up_to_ != 0 ? recalled_from_ : committed_) ? 1 : 0;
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
void Recall::forget_before(i64 next, Millis lifetime) {
    const auto after = std::ranges::lower_bound(marks_, next, {}, &Mark::offset);
    const Millis latest = after == marks_.begin() ? 0 : std::prev(after)->time;
    while (marks_.size() > 1 && marks_[1].time + lifetime <= latest) {
        marks_.pop_front();
    }
}

Recall::Commit Recall::commit(i64 next, Millis lifetime, Millis wall) {
    constexpr Millis usual_lifetime = 35 * minute;  // for running totals that are yet to show
    const bool has_own_totals = lifetime != 0;
    lifetime = has_own_totals ? lifetime : inherited_.lifetime;
    forget_before(next, lifetime != 0 ? lifetime : usual_lifetime);
    Commit made{.offset = std::max(next, committed_)};
    const i64 from = marks_.empty() ? next : std::min(marks_.front().offset, next);
    if (has_own_totals || (lifetime != 0 && from < committed_)) {
        made.note = fmt::format("{} {} {} {} {} {}", note_magic, from, lifetime, reader_, next,
                                wall + lifetime);
        for (const Reader& each : inherited_.readers) {
            made.note += fmt::format(" {} {} {}", each.id, each.next, each.expiry);
        }
    }
    return made;
}

}  // namespace weir::drivers::kafka
