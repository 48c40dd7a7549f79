// Random filters on random layouts, against a model that looks at one record at a time.
#include <algorithm>
#include <functional>
#include <map>
#include <random>

#include "test/process/select/fixture.hpp"

namespace weir::test {
namespace {

/// The values of the fields that a record has. Addresses and strings are made from numbers too.
using Row = std::map<std::string, i64>;

enum class Kind : u8 { natural, integer, address, string };

struct Subject {
    const char* name;
    Kind kind;
};

constexpr auto subjects = std::to_array<Subject>({{"octetDeltaCount", Kind::natural},
                                                  {"ingressInterface", Kind::natural},
                                                  {"9/1", Kind::natural},
                                                  {"mibObjectValueInteger", Kind::integer},
                                                  {"src", Kind::address},
                                                  {"httpRequestHost", Kind::string},
                                                  {"interfaceName", Kind::string}});

/// Addresses from this number on are IPv6.
constexpr i64 first_v6 = 20;

std::string spell(Kind kind, i64 value) {
    if (kind == Kind::address) {
        return (value < first_v6 ? "10.0.0." : "2001:db8::") + std::to_string(value);
    }
    return std::to_string(value);
}

struct Model {
    std::string text;
    std::function<bool(const Row&)> holds;
};

class Generator {
public:
    explicit Generator(u64 seed) : random_(seed) {}

    i64 below(i64 limit) { return static_cast<i64>(random_() % static_cast<u64>(limit)); }
    i64 value(Kind kind) { return below(2 * first_v6) - (kind == Kind::integer ? 20 : 0); }

    Model filter(int depth) {
        const i64 choice = depth == 0 ? 0 : below(5);
        if (choice <= 1) {
            return test_of(subjects[below(subjects.size())]);
        }
        Model result = filter(depth - 1);
        if (choice == 2) {
            return {"not " + result.text, std::not_fn(result.holds)};
        }
        for (i64 more = 1 + below(3); more > 0; --more) {
            const Model next = filter(depth - 1);
            result = {result.text + (choice == 3 ? " and " : " or ") + next.text,
                      [choice, a = result.holds, b = next.holds](const Row& row) {
                          return choice == 3 ? a(row) && b(row) : a(row) || b(row);
                      }};
        }
        return {"(" + result.text + ")", result.holds};
    }

    /// Some of the subjects in any order, each with the field that carries it.
    std::vector<std::pair<Subject, ipfix::FieldSpec>> fields() {
        std::vector<std::pair<Subject, ipfix::FieldSpec>> chosen;
        for (const Subject& subject : subjects) {
            ipfix::FieldSpec spec = field(subject.name, static_cast<u16>(1 + below(8)));
            if (subject.kind == Kind::address) {
                spec = field(below(2) == 0 ? "sourceIPv4Address" : "sourceIPv6Address");
            } else if (subject.kind == Kind::string || spec.element.enterprise != 0) {
                spec.length = below(2) == 0 ? ipfix::variable_length : 4;
            }
            if (below(4) != 0 || (chosen.empty() && &subject == &subjects.back())) {
                chosen.emplace_back(subject, spec);
            }
        }
        std::ranges::shuffle(chosen, random_);
        return chosen;
    }

private:
    using Test = std::pair<std::string, std::function<bool(i64)>>;

    Model test_of(const Subject& subject) {
        const std::string name = subject.name;
        if (below(8) == 0) {
            return {"has " + name, [name](const Row& row) { return row.contains(name); }};
        }
        const i64 mask = subject.kind == Kind::natural && below(3) == 0 ? below(64) : -1;
        const Test test = below(2) == 0                  ? membership(subject.kind)
                          : subject.kind == Kind::string ? pattern()
                                                         : ordering(subject.kind);
        return {
            name + (mask < 0 ? "" : " & " + std::to_string(mask)) + test.first,
            [=](const Row& row) { return row.contains(name) && test.second(row.at(name) & mask); }};
    }

    Test membership(Kind kind) {
        const bool negated = below(2) == 0;
        std::string text = negated ? " not in [" : " in [";
        std::vector<i64> members;
        for (i64 count = below(12); count > 0; --count) {
            members.push_back(value(kind));
            text += "'" + spell(kind, members.back()) + "'";
            if (kind == Kind::natural || kind == Kind::integer) {
                std::erase(text, '\'');
                for (i64 more = below(3); more > 0; --more) {
                    members.push_back(members.back() + 1);
                }
                text += ".." + spell(kind, members.back());
            }
            text += ",";
        }
        return {text + "]",
                [=](i64 value) { return (std::ranges::count(members, value) != 0) != negated; }};
    }

    Test pattern() {
        const bool negated = below(2) == 0;
        const i64 digit = below(10);
        return {(negated ? " !~ '" : " ~ '") + std::to_string(digit) + "$'",
                [=](i64 value) { return (value % 10 == digit) != negated; }};
    }

    Test ordering(Kind kind) {
        constexpr std::array operators{" == ", " != ", " < ", " <= ", " > ", " >= "};
        const i64 which = below(operators.size());
        const i64 bound = value(kind);
        return {operators[which] + spell(kind, bound), [=](i64 x) {
                    if (kind == Kind::address && (x < first_v6) != (bound < first_v6)) {
                        return which == 1;
                    }
                    return std::array{x == bound, x != bound,  (x < bound),
                                      x <= bound, (x > bound), x >= bound}[which];
                }};
    }

    std::mt19937_64 random_;
};

using FilterModel = SelectTest;

TEST_F(FilterModel, AgreesOnRandomFiltersAndLayouts) {
    for (u64 seed = 0; seed < 1000; ++seed) {
        Generator random(seed);
        const auto fields = random.fields();
        std::vector<ipfix::FieldSpec> specs;
        specs.reserve(fields.size());
        for (const auto& [subject, spec] : fields) {
            specs.push_back(spec);
        }
        const Model model = random.filter(3);
        BatchBuilder records(worker.layout(specs));
        std::string expected;
        for (i64 n = seed % 10 == 0 ? record::batch_capacity : 1 + random.below(60); n > 0; --n) {
            Row row;
            std::vector<Octets> values;
            for (const auto& [subject, spec] : fields) {
                i64 value = random.value(subject.kind);
                if (subject.kind == Kind::address) {
                    value = (value % first_v6) + (spec.length == 4 ? 0 : first_v6);
                    values.push_back(address(spell(subject.kind, value)));
                } else if (subject.kind == Kind::string) {
                    values.push_back(text(spell(subject.kind, value)));
                } else {
                    const bool is_variable = spec.length == ipfix::variable_length;
                    values.push_back(number(value, is_variable ? 1 + random.below(8) : 8));
                }
                row[subject.name] = value;
            }
            records.add(envelope, values);
            expected += model.holds(row) ? '1' : '0';
        }
        ASSERT_EQ(verdicts(model.text, records.batch()), expected)
            << "seed " << seed << ": " << model.text;
    }
}

TEST_F(FilterModel, AgreesOnEveryWidthAndPlaceOfAShortField) {
    for (u64 seed = 0; seed < 300; ++seed) {
        Generator random(seed);
        const auto width = static_cast<u16>(1 + random.below(4));
        const i64 limit = i64{1} << (8 * width);
        const auto near_an_edge = [&] {
            return ((random.below(2) * limit / 2) + limit - 6 + random.below(12)) % limit;
        };
        std::vector<std::pair<i64, i64>> ranges(1 + random.below(5));
        std::string filter = "ingressInterface in [";
        for (auto& [first, last] : ranges) {
            first = near_an_edge();
            last = std::min<i64>(first + random.below(3), 0xFFFF'FFFF);
            filter += std::to_string(first) + ".." + std::to_string(last) + ",";
        }
        const ipfix::FieldSpec subject = field("ingressInterface", width);
        const ipfix::FieldSpec other =
            field("octetDeltaCount", static_cast<u16>(1 + random.below(4)));
        const bool is_first = random.below(2) == 0;
        BatchBuilder records(
            worker.layout({is_first ? subject : other, is_first ? other : subject}));
        std::string expected;
        for (i64 n = 1 + random.below(40); n > 0; --n) {
            const i64 value = near_an_edge();
            const Octets noise = number(random.below(i64{1} << 32));
            records.add(envelope,
                        {is_first ? number(value) : noise, is_first ? noise : number(value)});
            const auto has_it = [&](auto range) {
                return value >= range.first && value <= range.second;
            };
            expected += std::ranges::any_of(ranges, has_it) ? '1' : '0';
        }
        ASSERT_EQ(verdicts(filter + "]", records.batch()), expected) << seed << ": " << filter;
    }
}

}  // namespace
}  // namespace weir::test
