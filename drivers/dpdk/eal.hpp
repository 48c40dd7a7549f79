#pragma once

#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "runtime/engine.hpp"

namespace weir::drivers::dpdk {

/// The lcore of each worker; the main one is first.
std::vector<unsigned> worker_lcores();

/// The running Environment Abstraction Layer. Every lcore is a worker, the main one too.
class Eal final : public runtime::Cores {
public:
    /// Throws `Failure` with advice, or `ConfigError` for wrong options.
    Eal(const config::Config& config, std::span<const std::string> command_line);
    ~Eal() override;

    u32 count() const override { return static_cast<u32>(lcores_.size()); }
    void run(const std::function<void(u32)>& work) override;

private:
    std::vector<std::string> arguments_;  // the EAL keeps pointers into them
    std::vector<unsigned> lcores_;
};

}  // namespace weir::drivers::dpdk
