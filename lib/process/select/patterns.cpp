#include "process/select/patterns.hpp"

#include <fmt/format.h>
#include <hs.h>

#include <cstdlib>
#include <vector>

#include "core/log.hpp"
#include "core/text.hpp"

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

PatternSet::PatternSet(std::span<const std::string> patterns) {
    std::vector<const char*> expressions;
    for (const std::string& pattern : patterns) {
        if (pattern.starts_with("(*")) {
            refuse(patterns, expressions.size(),
                   "verbs such as (*UTF8) are not supported, as values need not be UTF-8");
        }
        expressions.push_back(pattern.c_str());
    }
    const std::vector<unsigned> flags(patterns.size(), pattern_flags);
    hs_database_t* database = nullptr;
    hs_compile_error_t* error = nullptr;
    // Without ids all patterns report alike, which lets Hyperscan merge them.
    if (hs_compile_multi(expressions.data(), flags.data(), nullptr,
                         static_cast<unsigned>(patterns.size()), HS_MODE_BLOCK, nullptr, &database,
                         &error) == HS_SUCCESS) {
        database_.reset(database);
        return;
    }
    const std::string cause = error == nullptr ? "unknown error" : error->message;
    const int culprit = error == nullptr ? -1 : error->expression;
    hs_free_compile_error(error);
    if (culprit >= 0) {
        refuse(patterns, static_cast<std::size_t>(culprit), cause);
    }
    throw BadPattern("cannot compile these regular expressions: " + cause, std::nullopt);
}

void PatternSet::Release::operator()(hs_database* database) const {
    hs_free_database(database);
}

void Scanner::prepare(const PatternSet& patterns) {
    hs_scratch_t* scratch = scratch_.release();  // Hyperscan frees it if it is too small
    const hs_error_t status = hs_alloc_scratch(patterns.database_.get(), &scratch);
    scratch_.reset(scratch);
    if (status != HS_SUCCESS) {
        throw Failure(fmt::format("Hyperscan cannot allocate scratch space (error {})", status));
    }
}

bool Scanner::finds(const PatternSet& patterns, Bytes value) {
    const char* const text = value.empty() ? "" : as_text(value).data();  // null is refused
    bool found = false;
    const hs_error_t status =
        hs_scan(patterns.database_.get(), text, static_cast<unsigned>(value.size()), 0,
                scratch_.get(), stop_at_first, &found);
    if (status != HS_SUCCESS && status != HS_SCAN_TERMINATED) [[unlikely]] {
        abort_scan(status);
    }
    return found;
}

void Scanner::Release::operator()(hs_scratch* scratch) const {
    hs_free_scratch(scratch);
}

}  // namespace weir::process::filter
