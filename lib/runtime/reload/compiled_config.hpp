#pragma once

#include <deque>
#include <filesystem>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "export/statistics.hpp"
#include "ipfix/registry.hpp"
#include "process/distribute/plan.hpp"
#include "process/select/filter.hpp"
#include "process/step.hpp"
#include "runtime/reload/fingerprints.hpp"
#include "runtime/reload/reuse_map.hpp"

namespace weir::runtime {

struct Generation;

/// A configuration with its steps compiled: all that the workers build their graphs from.
struct CompiledConfig : Pinned {
    /// As the heir of a `running` generation, it takes over the steps and outputs that can live on.
    /// Throws `ConfigError`, also for a change that needs a restart.
    explicit CompiledConfig(config::Config settings, const Generation* running = nullptr);
    explicit CompiledConfig(const std::filesystem::path& path, const Generation* running = nullptr)
        : CompiledConfig(config::Config::load(path), running) {}

    /// The pipeline graph, for people.
    std::string describe() const;

    config::Config config;
    const ipfix::Registry* elements = nullptr;  // lasts as long as the process
    std::vector<u32> input_slots;               // which an input keeps through reloads
    std::vector<std::vector<std::shared_ptr<process::Step>>> steps;      // by pipeline
    std::vector<std::vector<process::filter::Filter>> datagram_filters;  // likewise

    /// The fields in the `by` of each group, and of each output.
    std::vector<std::vector<record::FieldName>> group_keys;
    std::vector<std::vector<record::FieldName>> output_keys;
    std::vector<std::vector<record::FieldName>> output_columns;

    /// How each input, and after those each pipeline, feeds the pipelines that take from it.
    std::deque<process::distribute::Plan> distributions;
    std::vector<bool> is_private;    // by pipeline
    bool are_commits_prompt = true;  // as no step delays the records of a Kafka input

    /// What the anonymizing steps have done before each step of a pipeline, and at each output.
    std::vector<std::vector<const record::Anonymizer*>> step_anonymizers;
    std::vector<const record::Anonymizer*> output_anonymizers;
    record::Anonymizers anonymizers;

    /// The steps that lead to each output.
    std::vector<std::vector<exporting::Statistics::Process>> output_processes;

    Fingerprints fingerprints;
    ReuseMap reuse;
    Digest digest;  // of all settings, and of the files that they name

private:
    void load_elements(const CompiledConfig* running);
    std::vector<std::vector<Digest>> compile_steps();
    void digest_links();
    void place_inputs(const CompiledConfig* running);
    void inherit_steps(std::size_t pipeline, const CompiledConfig& running, bool is_rivalled);
    void inherit_outputs(const Generation& running);
    void pick_source_ports(const Generation& running);
    void follow_anonymizers(const CompiledConfig* running);
    void plan_distributions(const CompiledConfig* running);
    bool was_private(std::size_t pipeline, const CompiledConfig& running) const;
    void warn_of_rounded_rates();
    void warn_of_unspoofed_copies();
    void warn_of_open_customers();
    void warn_of_delayed_commits();
    void list_processes();
    void list_private_outputs();

    std::vector<bool> looks_like_customer_;   // by pipeline
    std::vector<bool> is_private_by_reload_;  // and would not be after a restart
    std::set<std::string> private_names_;     // of the outputs that private pipelines feed
    std::set<std::string> private_urls_;
    Digest elements_digest_;
    bool redefines_elements_ = false;  // beyond adding some
    std::vector<Digest> output_digests_;
    std::vector<record::Anonymizers> entering_anonymizers_;  // of all the ways into each pipeline
    std::size_t ports_picked_ = config.outputs.size();
};

}  // namespace weir::runtime
