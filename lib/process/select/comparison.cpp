#include "process/select/comparison.hpp"

#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir::process::filter {

Entry::Bounds Entry::bounds() const {
    if (operand->upper) {
        return {.lower = text, .upper = operand->upper->text};
    }
    const std::size_t dots = text.find("..");
    if (dots == std::string_view::npos) {
        return {.lower = text};
    }
    return {.lower = trim(text.substr(0, dots)), .upper = trim(text.substr(dots + 2))};
}

void Entry::fail(const std::string& cause) const {
    if (is_in_file()) {
        throw ConfigError({.file = operand->file->path, .line = line}, cause);
    }
    operand->value.fail(cause);
}

std::optional<Digest> Comparison::digest_of_files(const Digest& variant) const {
    Digest digest = Digest::well_known();
    digest.add(variant);
    for (const Operand& operand : operands) {
        if (!operand.file) {
            return std::nullopt;
        }
        digest.add(operand.file->digest);
    }
    return operands.empty() ? std::nullopt : std::optional(digest);
}

void Comparison::for_each_entry(const std::function<void(const Entry&)>& visit) const {
    for (const Operand& operand : operands) {
        blame_token(operand.value, [&] {
            if (operand.file) {
                weir::for_each_entry(operand.file->path, operand.file->text,
                                     [&](std::string_view text, unsigned line) {
                                         visit({.operand = &operand, .text = text, .line = line});
                                     });
            } else {
                visit({.operand = &operand, .text = operand.value.text});
            }
        });
    }
}

void Comparison::for_each_bare_entry(const std::function<void(const Entry&)>& visit) const {
    for_each_entry([&](Entry entry) {
        std::string_view& text = entry.text;
        if (entry.is_in_file()) {
            text = text.substr(0, text.find('#'));
            text = trim(text.substr(0, text.find_last_not_of(",; \t") + 1));
            if (text.size() >= 2 && text.starts_with('"') && text.ends_with('"')) {
                text = trim(text.substr(1, text.size() - 2));
            }
        }
        if (!entry.is_in_file() || !text.empty()) {
            visit(entry);
        }
    });
}

}  // namespace weir::process::filter
