#pragma once

#include <deque>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "ipfix/registry.hpp"
#include "process/distribute/plan.hpp"
#include "process/step.hpp"

namespace weir::runtime {

/// A configuration with its steps compiled: all that the workers build their graphs from.
struct Blueprint : Pinned {
    /// Throws `ConfigError`.
    explicit Blueprint(const std::filesystem::path& path);

    /// The pipeline graph, for people.
    std::string describe() const;

    config::Config config;
    ipfix::Registry registry;
    std::vector<std::vector<std::unique_ptr<process::Step>>> steps;  // by pipeline

    /// The fields in the `by` of each group, and of each output.
    std::vector<std::vector<record::FieldName>> group_keys;
    std::vector<std::vector<record::FieldName>> output_keys;

    /// How each input, and after those each pipeline, feeds the pipelines that take from it.
    std::deque<process::distribute::Plan> distributions;
    std::vector<bool> is_private;  // by pipeline

    /// What the anonymizing steps have done before each step of a pipeline, and at each output.
    std::vector<std::vector<const record::Disguise*>> step_disguises;
    std::vector<const record::Disguise*> output_disguises;

private:
    void follow_disguises();
    void plan_distributions();
};

}  // namespace weir::runtime
