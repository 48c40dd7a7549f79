#include "runtime/reload/compiled_config.hpp"

#include <fmt/format.h>

#include <unistd.h>
#include <algorithm>
#include <map>
#include <mutex>
#include <set>

#include "core/file_witness.hpp"
#include "core/files.hpp"
#include "core/text.hpp"
#include "ipfix/element_file.hpp"
#include "process/select/list_file.hpp"
#include "process/steps.hpp"
#include "replicate/datagram_filter.hpp"
#include "runtime/reload/generation.hpp"

namespace weir::runtime {
namespace {

bool hide_alike(const record::Anonymizer& one, const record::Anonymizer& other) {
    const auto show_alike = [&](std::string_view address) {
        const record::Origin origin{.exporter = net::Endpoint::parse(address, 1)};
        return one.origin(origin) == other.origin(origin);
    };
    constexpr Millis any_time = 1'777'777'777'777;
    return show_alike("255.255.255.255") &&
           show_alike("[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]") &&
           one.time(any_time) == other.time(any_time);
}

void join(const record::Anonymizer*& joined, const record::Anonymizer* further,
          const Location& where) {
    if (joined != nullptr && further != nullptr && !hide_alike(*joined, *further)) {
        throw ConfigError(where,
                          "records that were anonymized in different ways meet here, but their "
                          "exporter addresses and times can be anonymized in only one way; give "
                          "each stream an output of its own");
    }
    joined = joined != nullptr ? joined : further;
}

/// A step with the setting that it was made from, as it may outlive its compiled configuration.
struct CompiledStep {
    Setting setting;
    std::unique_ptr<process::Step> step;
};

}  // namespace

CompiledConfig::CompiledConfig(config::Config settings, const Generation* running)
    : config(std::move(settings)), digest(config.digest) {
    const CompiledConfig* const earlier = running == nullptr ? nullptr : running->compiled.get();
    if (earlier != nullptr) {
        config.refuse_lasting_changes(earlier->config);
    }
    load_elements(earlier);
    place_inputs(earlier);
    const ipfix::Registry& registry = *elements;
    const std::vector<std::vector<Digest>> step_digests = compile_steps();
    for (const config::Group& group : config.groups) {
        group_keys.push_back(group.by.empty()
                                 ? std::vector{record::FieldName::parse("exporter", registry)}
                                 : record::FieldName::parse_all(group.by, registry));
    }
    for (const config::Output& output : config.outputs) {
        output_keys.push_back(record::FieldName::parse_all(output.kafka.by, registry));
        output_columns.push_back(record::FieldName::parse_all(output.columns, registry));
    }
    plan_distributions(earlier);
    fingerprints = Fingerprints(config, step_digests, is_private);
    digest_links();
    reuse.outputs.resize(config.outputs.size());
    follow_anonymizers(earlier);
    if (running != nullptr) {
        inherit_outputs(*running);
        pick_source_ports(*running);
        plan_distributions(earlier);  // anew, with the filters that were kept
    }
    for (std::size_t index = 0; index < steps.size(); ++index) {
        are_commits_prompt &= !config.pipelines[index].is_fed_by_kafka ||
                              std::ranges::none_of(steps[index], &process::Step::delays_records);
    }
    list_processes();
    list_private_outputs();
    for (const config::Output& output : config.outputs) {
        std::ranges::move(how_it_misleads(output), std::back_inserter(config.warnings));
    }
    warn_of_rounded_rates();
    warn_of_unspoofed_copies();
    warn_of_open_customers();
    warn_of_delayed_commits();
}

/// Layouts, steps and outputs refer to the registry that they were made with, and may live through
/// any number of reloads. So none is ever freed.
void CompiledConfig::load_elements(const CompiledConfig* running) {
    auto registry = std::make_unique<ipfix::Registry>();
    const FileWitness witness(elements_digest_);
    for (const Setting& file : config.element_files) {
        file.parse(
            [&](const std::string& name) { ipfix::load_elements(file.resolve(name), *registry); });
    }
    digest.add(elements_digest_);
    if (running != nullptr && running->elements_digest_ == elements_digest_) {
        elements = running->elements;
        return;
    }
    redefines_elements_ = running != nullptr && !registry->extends(*running->elements);
    static std::mutex mutex;
    static auto& all = *new std::vector<std::unique_ptr<const ipfix::Registry>>;
    const std::scoped_lock lock(mutex);
    elements = all.emplace_back(std::move(registry)).get();
}

std::vector<std::vector<Digest>> CompiledConfig::compile_steps() {
    const process::filter::ListFileCache lists;
    std::vector<std::vector<Digest>> digests;
    for (const config::Pipeline& pipeline : config.pipelines) {
        steps.emplace_back();
        digests.emplace_back();
        for (const Setting& setting : pipeline.steps) {
            const auto made = std::make_shared<CompiledStep>(CompiledStep{.setting = setting});
            const FileWitness witness(digests.back().emplace_back(setting.digest()));
            made->step = process::make_step(made->setting, *elements);
            steps.back().emplace_back(made, made->step.get());
            digest.add(digests.back().back());
        }
        datagram_filters.emplace_back();
        for (const Setting& setting : pipeline.datagram_filters) {
            const FileWitness witness(digest);
            datagram_filters.back().push_back(replicate::parse_datagram_filter(setting));
        }
        reuse.pipelines.push_back({.keeps = std::vector<bool>(pipeline.steps.size())});
    }
    return digests;
}

/// A renewed certificate is a change. One that cannot be read is the driver's to report.
void CompiledConfig::digest_links() {
    const auto add_certificates = [](Digest& own, const config::Tls& tls) {
        const FileWitness witness(own);
        for (const auto& path : {tls.certificate, tls.key, tls.ca}) {
            if (std::error_code ignored;
                is_regular_file(path, ignored) && access(path.c_str(), R_OK) == 0) {
                read_file(path);
            }
        }
    };
    for (const routes::Settings& source : config.routes) {
        digest.add(as_bytes(version_of_file(source.dump)));
    }
    for (const config::Input& input : config.inputs) {
        add_certificates(digest, input.tls);
    }
    for (const config::Output& output : config.outputs) {
        Digest& own = output_digests_.emplace_back(output.digest);
        add_certificates(own, output.tls);
        if (exporting::is_text(output.settings.format) || !output.kafka.by.empty()) {
            own.add(elements_digest_);  // it goes by their names and types
        }
        digest.add(own);
    }
}

/// Where paths join, one that has an anonymizer lends it to the others. A step lives on only under
/// the anonymizer that it began with.
void CompiledConfig::follow_anonymizers(const CompiledConfig* running) {
    output_anonymizers.resize(config.outputs.size());
    const Fingerprints::Names rivalled = running == nullptr
                                             ? Fingerprints::Names()
                                             : fingerprints.rivalled_since(running->fingerprints);
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        const record::Anonymizer* anonymizer = nullptr;
        record::Anonymizers& entering = entering_anonymizers_.emplace_back();
        for (const std::size_t feeder : config.pipelines[index].from_pipelines) {
            join(anonymizer, step_anonymizers[feeder].back(), config.pipelines[index].where);
            entering.merge(record::Anonymizers(entering_anonymizers_[feeder]));
            entering.insert(step_anonymizers[feeder].back());
        }
        entering.erase(nullptr);
        if (running != nullptr) {
            inherit_steps(index, *running, rivalled.contains(config.pipelines[index].name));
        }
        const std::size_t place = reuse.pipelines[index].place;
        std::vector<bool>& keeps = reuse.pipelines[index].keeps;
        auto& along = step_anonymizers.emplace_back(1, anonymizer);
        for (std::size_t step = 0; step < keeps.size(); ++step) {
            keeps[step] = keeps[step] && running->step_anonymizers[place][step] == along.back();
            steps[index][step] = keeps[step] ? running->steps[place][step] : steps[index][step];
            along.push_back(keeps[step] ? running->step_anonymizers[place][step + 1]
                                        : steps[index][step]->follow(along.back()));
            anonymizers.insert(along.back());
        }
        for (const std::size_t output : config.pipelines[index].reaches) {
            join(output_anonymizers[output], along.back(), config.outputs[output].where);
        }
    }
}

/// Steps are numbered from 1, as `weir check` lists them.
void CompiledConfig::list_processes() {
    using Steps = std::map<u32, const process::Step*>;
    std::vector<Steps> by_pipeline(config.pipelines.size());
    std::vector<Steps> by_output(config.outputs.size());
    u32 id = 0;
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        Steps& along = by_pipeline[index];
        for (const std::size_t feeder : config.pipelines[index].from_pipelines) {
            along.insert(by_pipeline[feeder].begin(), by_pipeline[feeder].end());
        }
        for (const auto& step : steps[index]) {
            along.emplace(++id, step.get());
        }
        for (const std::size_t output : config.pipelines[index].reaches) {
            by_output[output].insert(along.begin(), along.end());
        }
    }
    for (const Steps& along : by_output) {
        auto& processes = output_processes.emplace_back();
        for (const auto& each : along) {
            processes.push_back(
                {.id = each.first, .ignored = [step = each.second] { return step->ignored(); }});
        }
    }
}

/// Under its name or, as it may have been renamed, as a customer's way to one of its outputs.
bool CompiledConfig::was_private(std::size_t pipeline, const CompiledConfig& running) const {
    const config::Pipeline& now = config.pipelines[pipeline];
    const std::optional<std::size_t> namesake = running.config.pipeline_names.find(now.name);
    if (namesake && running.is_private[*namesake]) {
        return true;
    }
    // One whose name and outputs are unchanged may have been open beside a private one.
    const bool may_be_renamed =
        looks_like_customer_[pipeline] &&
        (!namesake || !std::ranges::equal(
                          running.config.pipelines[*namesake].downstream, now.downstream, {},
                          [&](std::size_t output) { return running.config.outputs[output].name; },
                          [&](std::size_t output) { return config.outputs[output].name; }));
    return may_be_renamed && std::ranges::any_of(now.downstream, [&](std::size_t output) {
               return running.private_names_.contains(config.outputs[output].name) ||
                      running.private_urls_.contains(config.outputs[output].url);
           });
}

void CompiledConfig::list_private_outputs() {
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        if (!is_private[index]) {
            continue;
        }
        for (const std::size_t output : config.pipelines[index].downstream) {
            private_names_.insert(config.outputs[output].name);
            private_urls_.insert(config.outputs[output].url);
        }
    }
}

void CompiledConfig::plan_distributions(const CompiledConfig* running) {
    const std::size_t inputs = config.inputs.size();
    const std::size_t pipelines = config.pipelines.size();
    std::vector<std::vector<std::size_t>> takers(inputs + pipelines);
    std::vector<std::set<std::size_t>> reach(pipelines);  // the outputs that each feeds in the end
    for (std::size_t index = pipelines; index-- > 0;) {
        const config::Pipeline& pipeline = config.pipelines[index];
        if (!pipeline.has_records) {
            continue;
        }
        reach[index].insert(pipeline.reaches.begin(), pipeline.reaches.end());
        for (const std::size_t input : pipeline.from_inputs) {
            takers[input].push_back(index);
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            takers[inputs + feeder].push_back(index);
            reach[feeder].insert(reach[index].begin(), reach[index].end());
        }
    }
    is_private.assign(pipelines, false);
    looks_like_customer_ = is_private_by_reload_ = is_private;
    distributions.clear();
    for (std::vector<std::size_t>& siblings : takers) {
        std::ranges::reverse(siblings);
        std::vector<const process::filter::Filter*> filters;
        std::ranges::transform(siblings, std::back_inserter(filters), [&](std::size_t index) {
            return steps[index].empty() ? nullptr : steps[index].front()->only_filter();
        });
        process::distribute::Plan& plan = distributions.emplace_back(filters);
        plan.needs_arrival = std::ranges::any_of(siblings, [&](const std::size_t& index) {
            return plan.branches[&index - siblings.data()].guard &&
                   (steps[index].size() > 1 || !takers[inputs + index].empty());
        });
        std::vector<std::size_t> customers;
        std::ranges::copy_if(siblings, std::back_inserter(customers),
                             [&](const std::size_t& index) {
                                 return plan.branches[&index - siblings.data()].selects_by_owner();
                             });
        std::ranges::for_each(customers,
                              [&](std::size_t index) { looks_like_customer_[index] = true; });
        if (std::ranges::any_of(customers, [&](std::size_t index) {
                return reach[index] != reach[customers.front()];
            })) {
            std::ranges::for_each(customers, [&](std::size_t index) { is_private[index] = true; });
        }
    }
    for (std::size_t index = 0; index < pipelines; ++index) {
        const std::optional<bool> stated = config.pipelines[index].is_private;
        is_private_by_reload_[index] =
            !stated && !is_private[index] && running != nullptr && was_private(index, *running);
        is_private[index] = stated.value_or(is_private[index] || is_private_by_reload_[index]);
    }
    for (std::size_t feeder = 0; feeder < takers.size(); ++feeder) {
        for (std::size_t branch = 0; branch < takers[feeder].size(); ++branch) {
            distributions[feeder].branches[branch].is_private = is_private[takers[feeder][branch]];
        }
    }
}

std::string CompiledConfig::describe() const {
    const auto link = [&](const config::Link& each) {
        const bool via = each.transport == config::Transport::dpdk;
        return fmt::format("{} ({}{})", each.name, printable(each.url),
                           via ? " via " + config.ports[each.port].name : "");
    };
    std::string text;
    for (const config::Port& port : config.ports) {
        text += fmt::format("port {} ({})\n", port.name,
                            printable(port.describe(&config::Device::text)));
    }
    for (const routes::Settings& source : config.routes) {
        text += fmt::format("routes {} ({})\n", source.name,
                            source.station ? "bmp://" + source.station->text()
                                           : "file:" + printable(source.dump.string()));
    }
    for (std::size_t index = 0; index < config.pipelines.size(); ++index) {
        const config::Pipeline& pipeline = config.pipelines[index];
        text +=
            fmt::format("pipeline {}{}\n", pipeline.name, is_private[index] ? " (private)" : "");
        for (const std::size_t input : pipeline.from_inputs) {
            text += fmt::format("  <- input {}\n", link(config.inputs[input]));
        }
        for (const std::size_t feeder : pipeline.from_pipelines) {
            text += fmt::format("  <- pipeline {}\n", config.pipelines[feeder].name);
        }
        for (const auto& step : steps[index]) {
            text += fmt::format("     {}\n", printable(step->describe()));
        }
        for (const Setting& filter : pipeline.datagram_filters) {
            text += fmt::format("     select datagrams by {}\n", printable(filter.string()));
        }
        for (const std::size_t output : pipeline.to) {
            text += fmt::format("  -> output {}{}\n", link(config.outputs[output]),
                                describe_collector(config.outputs[output]));
        }
        for (const std::size_t each : pipeline.to_groups) {
            const config::Group& group = config.groups[each];
            text += fmt::format("  -> {} group {}\n", group.balances ? "balance" : "failover",
                                group.name);
            for (const std::size_t member : group.members) {
                text += fmt::format("     -> output {}{}\n", link(config.outputs[member]),
                                    describe_collector(config.outputs[member]));
            }
        }
    }
    return text;
}

}  // namespace weir::runtime
