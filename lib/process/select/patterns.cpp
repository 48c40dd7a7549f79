#include "process/select/patterns.hpp"

#include <fmt/format.h>
#include <hs.h>

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <vector>

#include "core/log.hpp"
#include "core/text.hpp"
#include "process/select/predicate.hpp"

namespace weir::process::filter {
namespace {

/// HS_FLAG_UTF8 is left out: scanning ill-formed UTF-8 is then undefined, and exporters send it.
constexpr unsigned pattern_flags = HS_FLAG_ALLOWEMPTY | HS_FLAG_DOTALL;

[[noreturn]] void refuse(std::span<const std::string> patterns, std::size_t culprit,
                         std::string_view cause) {
    throw BadPattern(
        fmt::format("bad regular expression {}: {}", quote(patterns[culprit]), printable(cause)),
        culprit);
}

int stop_at_first(unsigned /*id*/, unsigned long long /*from*/, unsigned long long /*to*/,
                  unsigned /*flags*/, void* found) {
    *static_cast<bool*>(found) = true;
    return 1;
}

/// No value can make a scan fail, only a damaged database or scratch space. Any answer would then
/// send records to the wrong place without a trace.
[[noreturn, gnu::cold]] void abort_scan(hs_error_t status) {
    log::always(log::Level::error,
                fmt::format("Hyperscan failed to scan a value (error {})", status));
    log::flush();
    std::abort();
}

}  // namespace

PatternSet::PatternSet(std::span<const std::string> patterns) : prefilter_(patterns) {
    for (const std::vector<u32>& group : prefilter_.groups()) {
        databases_.push_back(compile(patterns, group));
    }
}

PatternSet::Database PatternSet::compile(std::span<const std::string> patterns,
                                         std::span<const u32> chosen) {
    std::vector<const char*> expressions;
    for (const u32 position : chosen) {
        if (patterns[position].starts_with("(*")) {
            refuse(patterns, position,
                   "verbs such as (*UTF8) are not supported, as values need not be UTF-8");
        }
        expressions.push_back(patterns[position].c_str());
    }
    const std::vector<unsigned> flags(chosen.size(), pattern_flags);
    hs_database_t* database = nullptr;
    hs_compile_error_t* error = nullptr;
    // Without ids all patterns report alike, which lets Hyperscan merge them.
    if (hs_compile_multi(expressions.data(), flags.data(), nullptr,
                         static_cast<unsigned>(chosen.size()), HS_MODE_BLOCK, nullptr, &database,
                         &error) == HS_SUCCESS) {
        return Database(database);
    }
    const std::string cause = error == nullptr ? "unknown error" : error->message;
    const int culprit = error == nullptr ? -1 : error->expression;
    hs_free_compile_error(error);
    if (culprit >= 0) {
        refuse(patterns, chosen[static_cast<std::size_t>(culprit)], cause);
    }
    throw BadPattern("cannot compile these regular expressions: " + cause, std::nullopt);
}

void PatternSet::Release::operator()(hs_database* database) const {
    hs_free_database(database);
}

void Scanner::prepare(const PatternSet& patterns) {
    for (const PatternSet::Database& database : patterns.databases_) {
        hs_scratch_t* scratch = scratch_.release();  // Hyperscan frees it if it is too small
        const hs_error_t status = hs_alloc_scratch(database.get(), &scratch);
        scratch_.reset(scratch);
        if (status != HS_SUCCESS) {
            throw Failure(
                fmt::format("Hyperscan cannot allocate scratch space (error {})", status));
        }
    }
}

bool Scanner::scan(const hs_database& database, Bytes value) {
    const char* const text = value.empty() ? "" : as_text(value).data();  // null is refused
    bool found = false;
    const hs_error_t status = hs_scan(&database, text, static_cast<unsigned>(value.size()), 0,
                                      scratch_.get(), stop_at_first, &found);
    if (status != HS_SUCCESS && status != HS_SCAN_TERMINATED) [[unlikely]] {
        abort_scan(status);
    }
    return found;
}

void Scanner::find(const PatternSet& patterns, std::span<const Bytes> values, bool* found) {
    constexpr std::size_t longest_to_sift = 64;  // beyond it, Hyperscan's vectors win
    const LiteralPrefilter& prefilter = patterns.prefilter_;
    record::PerRecord<u16> candidates;
    const auto all = record::first_indexes(static_cast<u16>(values.size()));
    const std::size_t count = keep_if(all, candidates.data(), [&](std::size_t i) {
        return values[i].size() > longest_to_sift || prefilter.may_match(values[i]);
    });
    std::fill_n(found, all.size(), false);
    for (const u16 i : std::span(candidates).first(count)) {
        for (LiteralPrefilter::Groups left =
                 patterns.databases_.size() == 1 ? 1 : prefilter.groups_for(values[i]);
             left != 0 && !found[i]; left &= left - 1) {
            found[i] = scan(*patterns.databases_[std::countr_zero(left)], values[i]);
        }
    }
}

void Scanner::Release::operator()(hs_scratch* scratch) const {
    hs_free_scratch(scratch);
}

}  // namespace weir::process::filter
