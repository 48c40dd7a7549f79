#include "process/select/filter.hpp"

#include "core/error.hpp"
#include "process/select/lexer.hpp"

namespace weir::process::filter {

Filter::Filter(std::string_view text, const ipfix::Registry& registry, const PathResolver& resolve,
               const ComparisonCheck& check) {
    try {
        root_ = filter::parse(text, registry, resolve, check);
    } catch (const SyntaxError& error) {
        throw BadValue(error.explain(text));
    }
}

Filter Filter::parse(const Setting& setting, const ipfix::Registry& registry,
                     const ComparisonCheck& check) {
    const auto resolve = [&](const std::filesystem::path& path) { return setting.resolve(path); };
    return setting.parse(
        [&](std::string_view text) { return Filter(text, registry, resolve, check); });
}

Matcher::Matcher(Filter filter) : filter_(std::move(filter)) {
    filter_.root_->prepare(scanner_);
}

record::Selection Matcher::match(const record::Batch& batch, record::Selection selection) {
    const Binding& binding = bindings_.get(batch.layout->handle(), [&] {
        return std::make_unique<Binding>(filter_.root_->bind(*batch.layout, scanner_));
    });
    if (!binding.kernel || selection.empty()) {
        return binding.verdict ? selection : record::Selection();
    }
    return {matches_.data(), binding.kernel(batch, selection, matches_.data())};
}

}  // namespace weir::process::filter
