#include "process/steps.hpp"

#include <fmt/format.h>

#include <vector>

#include "core/text.hpp"
#include "process/registrations.hpp"

namespace weir::process {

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
