#pragma once

#include <deque>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "export/statistics.hpp"
#include "ipfix/registry.hpp"
#include "process/distribute/plan.hpp"
#include "process/step.hpp"
#include "runtime/reload/fingerprints.hpp"
#include "runtime/reload/reuse_map.hpp"

namespace weir::runtime {

struct Plan;

/// A configuration with its steps compiled: all that the workers build their graphs from.
struct Blueprint : Pinned {
    /// As the heir of a `running` plan, it takes over the steps and outputs that can live on.
    /// Throws `ConfigError`, also for a change that needs a restart.
    explicit Blueprint(const std::filesystem::path& path, const Plan* running = nullptr);

    /// The pipeline graph, for people.
    std::string describe() const;

    config::Config config;
    std::shared_ptr<const ipfix::Registry> elements;
    std::vector<std::vector<std::shared_ptr<process::Step>>> steps;  // by pipeline

    /// The fields in the `by` of each group, and of each output.
    std::vector<std::vector<record::FieldName>> group_keys;
    std::vector<std::vector<record::FieldName>> output_keys;

    /// How each input, and after those each pipeline, feeds the pipelines that take from it.
    std::deque<process::distribute::Plan> distributions;
    std::vector<bool> is_private;  // by pipeline

    /// What the anonymizing steps have done before each step of a pipeline, and at each output.
    std::vector<std::vector<const record::Disguise*>> step_disguises;
    std::vector<const record::Disguise*> output_disguises;
    record::Disguises disguises;

    /// The steps that lead to each output.
    std::vector<std::vector<exporting::Statistics::Process>> output_processes;

    Lineage lineage;
    Heritage heritage;
    Digest digest;  // of all settings, and of the files that they name

private:
    void load_elements(const Blueprint* running);
    std::vector<std::vector<Digest>> compile_steps();
    void digest_outputs();
    void inherit_steps(std::size_t pipeline, const Blueprint& running, bool is_rivalled);
    void inherit_outputs(const Plan& running);
    void pick_source_ports(const Plan& running);
    void follow_disguises(const Blueprint* running);
    void plan_distributions();
    void list_processes();

    Digest elements_digest_;
    std::vector<Digest> output_digests_;
    std::vector<record::Disguises> entering_disguises_;  // of all the ways into each pipeline
    std::size_t ports_picked_ = config.outputs.size();
};

}  // namespace weir::runtime
