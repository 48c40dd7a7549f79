#include "process/select/string_predicate.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "core/log.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"
#include "ipfix/lists.hpp"
#include "process/select/patterns.hpp"
#include "process/select/string_set.hpp"
#include "record/column.hpp"
#include "record/list_kind.hpp"
#include "record/literal.hpp"

namespace weir::process::filter {
namespace {

using ipfix::Type;
using record::Batch;
using record::Selection;
using Values = std::span<const Bytes>;

/// `look_up(values, listed)` says of each value whether it is among those of the comparison.
template <class LookUp>
Binding bind_values(const ipfix::Field* found, Type type, bool negated, const LookUp& look_up) {
    if (found == nullptr) {
        return Binding::constant(false);
    }
    ipfix::Field field = *found;
    field.type = type;  // an unknown element that is compared with strings loses its padding too
    return {[=, column = *record::BytesColumn::bind(&field)](const Batch& batch,
                                                             Selection selection, u16* out) {
        record::PerRecord<Bytes> values;
        record::PerRecord<bool> listed;
        column.read(batch, selection, values.data());
        look_up(Values(values.data(), selection.size()), listed.data());
        return keep_if(selection, out, [&](std::size_t i) { return listed[i] != negated; });
    }};
}

void require_text(const Entry& entry) {
    if (!entry.is_quoted() && !entry.is_in_file()) {
        throw BadValue(quote(entry.text) + " must be in quotes");
    }
}

/// A line of a file is taken as it stands, also where that is hardly what its author meant.
void for_each_text(const Comparison& comparison, const std::function<void(const Entry&)>& visit) {
    const Operand* doubted = nullptr;
    comparison.for_each_entry([&](const Entry& entry) {
        if (const std::string_view text = entry.text; entry.is_in_file()) {
            require_utf8(text);
            const bool is_dressed = (text.starts_with('"') && text.ends_with('"')) ||
                                    text.ends_with(',') || text.ends_with(';') ||
                                    text.find(" #") != std::string_view::npos ||
                                    text.find('\t') != std::string_view::npos;
            if (is_dressed && std::exchange(doubted, entry.operand) != entry.operand) {
                log::warning(
                    fmt::format("{}:{}: the whole line {} is matched as it stands, including any "
                                "quotes, separators and comment",
                                printable(entry.operand->file->path), entry.line, quote(text)));
            }
        }
        visit(entry);
    });
}

std::string value_of(const Entry& entry, Type type) {
    if (entry.operand->upper) {
        throw BadValue("strings and octet arrays have no ranges");
    }
    if (entry.is_quoted()) {
        return plain_string(entry.text);
    }
    if (type == Type::octet_array && (!entry.is_in_file() || record::has_hex_prefix(entry.text))) {
        return record::octets_literal(entry.text);
    }
    require_text(entry);
    return std::string(entry.text);
}

std::shared_ptr<const StringSet> collect(const Comparison& comparison, Type type) {
    return comparison.share<StringSet>({.low = static_cast<u64>(type)}, [&] {
        auto values = std::make_shared<StringSet>();
        for_each_text(comparison,
                      [&](const Entry& entry) { values->insert(value_of(entry, type)); });
        return values;
    });
}

class StringPredicate final : public Predicate {
public:
    StringPredicate(const Comparison& comparison, Type type)
        : name_(comparison.field),
          type_(type),
          negated_(comparison.negated),
          values_(collect(comparison, type)) {}

    std::vector<Guard> guards() const override {
        const auto ranges = [this] {
            std::vector<std::pair<u64, u64>> keys;
            values_->for_each([&](std::string_view value) {
                const u64 key = Guard::key_of(as_bytes(value));
                keys.emplace_back(key, key);
            });
            return keys;
        };
        return negated_ ? std::vector<Guard>()
                        : std::vector{guard_.make(name_, Guard::Kind::text, ranges)};
    }

    Binding bind(const ipfix::Layout& layout, Scanner& /*scanner*/) const override {
        const ipfix::Field* field = name_.find_in(layout);
        if (values_->empty()) {
            return Binding::constant(field != nullptr && negated_);
        }
        return bind_values(field, type_, negated_, [this](Values values, bool* listed) {
            values_->look_up(values, listed);
        });
    }

private:
    record::FieldName name_;
    Type type_;
    bool negated_;
    std::shared_ptr<const StringSet> values_;
    GuardMaker guard_;
};

/// Null if there are no patterns, since Hyperscan has no empty database.
std::shared_ptr<const PatternSet> compile(const Comparison& comparison) {
    std::vector<std::string> patterns;
    std::vector<Entry> places;
    for_each_text(comparison, [&](const Entry& entry) {
        require_text(entry);
        patterns.emplace_back(entry.text);
        places.push_back({.operand = entry.operand, .line = entry.line});
    });
    try {
        return patterns.empty() ? nullptr : std::make_shared<PatternSet>(patterns);
    } catch (const BadPattern& error) {
        if (error.culprit) {
            places[*error.culprit].fail(error.what());
        }
        comparison.fail(error.what());
    }
}

/// Lists as patterns see them: their items, parted by spaces.
class ListTexts {
public:
    explicit ListTexts(const record::ListKind& kind) : kind_(kind) {}

    /// They last until the next call.
    Values of(Values lists) {
        record::PerRecord<std::size_t> ends;
        text_.clear();
        for (std::size_t i = 0; i < lists.size(); ++i) {
            ipfix::for_each_item(
                lists[i], [&, begin = text_.size()](ipfix::ElementId /*element*/, Bytes item) {
                    kind_.append_text(text_.append(text_.size() == begin ? "" : " "), item);
                });
            ends[i] = text_.size();
        }
        for (std::size_t i = 0, begin = 0; i < lists.size(); begin = ends[i++]) {
            texts_[i] = as_bytes(text_).subspan(begin, ends[i] - begin);
        }
        return {texts_.data(), lists.size()};
    }

private:
    const record::ListKind& kind_;
    std::string text_;
    record::PerRecord<Bytes> texts_;
};

class PatternPredicate final : public Predicate {
public:
    PatternPredicate(const Comparison& comparison, Type type)
        : name_(comparison.field),
          type_(type),
          negated_(comparison.negated),
          patterns_(comparison.share<PatternSet>({}, [&] { return compile(comparison); })) {}

    Binding bind(const ipfix::Layout& layout, Scanner& scanner) const override {
        const ipfix::Field* field = name_.find_in(layout);
        if (!patterns_) {
            return Binding::constant(field != nullptr && negated_);
        }
        const record::ListKind* const kind = record::kind_of_list(name_.elements.front());
        const auto texts = kind == nullptr ? nullptr : std::make_shared<ListTexts>(*kind);
        Binding binding = bind_values(
            field, type_, negated_, [this, &scanner, texts](Values values, bool* listed) {
                scanner.find(*patterns_, texts ? texts->of(values) : values, listed);
            });
        binding.is_slow = true;
        return binding;
    }

    void prepare(Scanner& scanner) const override {
        if (patterns_) {
            scanner.prepare(*patterns_);
        }
    }

private:
    record::FieldName name_;
    Type type_;
    bool negated_;
    std::shared_ptr<const PatternSet> patterns_;
};

}  // namespace

PredicatePtr string_predicate(const Comparison& comparison, Type type) {
    return std::make_unique<StringPredicate>(comparison, type);
}

PredicatePtr pattern_predicate(const Comparison& comparison, Type type) {
    return std::make_unique<PatternPredicate>(comparison, type);
}

}  // namespace weir::process::filter
