#include <fmt/format.h>

#include "app/commands/commands.hpp"
#include "app/daemon/resource_limits.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/dpdk/eal_options.hpp"
#include "drivers/file/file_sequence.hpp"
#include "drivers/kafka/kafka_driver.hpp"
#include "drivers/socket/socket_driver.hpp"
#include "runtime/reload/compiled_config.hpp"

namespace weir::app {

int check(const CheckOptions& options) {
    const runtime::CompiledConfig compiled(options.config);
    const config::Config& config = compiled.config;
    std::ranges::for_each(config.warnings, log::warning);
    std::ranges::for_each(warnings_of_limits(config), log::warning);

    drivers::dpdk::EalOptions eal(config.eal, {});
    complete(eal, config.ports, {.free_hugepage_memory = ~u64{0}});

    drivers::socket::check_certificates(config);
    drivers::kafka::check_settings(config);
    // A file may well be made between a check and the run.
    for (const config::Input& input : config.inputs) {
        const auto is_there = [ignored = std::error_code()](const auto& path) mutable {
            return path == "-" || exists(path, ignored);
        };
        if (input.transport == config::Transport::file &&
            std::ranges::none_of(drivers::file::files_of(input), is_there)) {
            log::warning(fmt::format("{}: there is no file {}", input.where.text(),
                                     quote(input.path.string())));
        }
    }
    for (const routes::Settings& source : config.routes) {
        if (std::error_code ignored; !source.station && !exists(source.dump, ignored)) {
            log::warning(fmt::format("{}: there is no file {}", source.where.text(),
                                     quote(source.dump.string())));
        }
    }
    print(compiled.describe());
    return 0;
}

}  // namespace weir::app
