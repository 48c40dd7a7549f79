#include "process/steps.hpp"

#include <fmt/format.h>

#include <array>
#include <vector>

#include "core/text.hpp"
#include "process/aggregate/aggregate.hpp"
#include "process/anonymize/anonymize.hpp"
#include "process/biflow/biflow.hpp"
#include "process/correlate/correlate.hpp"
#include "process/dedup/dedup.hpp"
#include "process/enrich/enrich.hpp"
#include "process/modify/modify.hpp"
#include "process/sample/sample.hpp"
#include "process/select/select.hpp"

namespace weir::process {
namespace {

struct Registration {
    std::string_view name;
    StepFactory make;
};

constexpr auto registrations = std::to_array<Registration>({
    {"select", make_select},
    {"sample", make_sample},
    {"aggregate", make_aggregate},
    {"biflow", make_biflow},
    {"dedup", make_dedup},
    {"correlate", make_correlate},
    {"enrich", make_enrich},
    {"modify", make_modify},
    {"anonymize", make_anonymize},
});

}  // namespace

std::unique_ptr<Step> make_step(const Setting& setting, const ipfix::Registry& registry) {
    std::vector<std::string_view> names;
    for (const auto& [name, make] : registrations) {
        if (name == setting.name) {
            return make(setting, registry);
        }
        names.push_back(name);
    }
    setting.fail(fmt::format("unknown step {} (the steps are {}){}", quote(setting.name),
                             fmt::join(names, ", "), suggestion(setting.name, names)));
}

}  // namespace weir::process
