#include "runtime/state/saved_intervals.hpp"

#include <fmt/format.h>

#include <set>

#include "core/files.hpp"
#include "core/text.hpp"
#include "runtime/reload/generation.hpp"

namespace weir::runtime {
namespace {

using process::aggregate::Persistence;

/// Calls `visit(persistence, place)` for each step that has intervals.
template <class Visit>
void for_each_step(const CompiledConfig& compiled, const Visit& visit) {
    const config::Config& config = compiled.config;
    for (std::size_t index = 0; index < compiled.steps.size(); ++index) {
        const config::Pipeline& pipeline = config.pipelines[index];
        for (std::size_t step = 0; step < compiled.steps[index].size(); ++step) {
            if (Persistence* persistence = compiled.steps[index][step]->persistence()) {
                const Fingerprints::Step& prints = compiled.fingerprints.of(index, step);
                visit(*persistence,
                      Persistence::Place{.pipeline = pipeline.name,
                                         .label = pipeline.label_of(step),
                                         .before = prints.before,
                                         .after = prints.after,
                                         .is_fed_by_kafka = pipeline.is_fed_by_kafka,
                                         .are_commits_prompt = compiled.are_commits_prompt});
            }
        }
    }
}

std::string text_of(const Digest& mark) {
    return fmt::format("{:016x}{:016x}", mark.high, mark.low);
}

/// A table that has been set aside may be brought back, and must then fit in with the others.
u64 choose_seed(const std::filesystem::path& directory) {
    for (const std::filesystem::path& file : list_directory(directory)) {
        try {
            return process::aggregate::SavedTable::parse(as_bytes(read_file(file))).label.seed;
        } catch (const BadValue&) {
            continue;
        }
    }
    return secret();
}

}  // namespace

SavedIntervals::SavedIntervals(ProcessContext& shared, const CompiledConfig& compiled,
                               TotalsJournal& totals)
    : directory_(shared.config.state_dir ? *shared.config.state_dir / "intervals" : ""),
      counters_(directory_.empty() ? unreported_ : shared.counters.group({"state"})),
      files_(directory_, shared.bequest, totals, shared.saved_totals.commits, counters_) {
    for (const Handover::Item& item : shared.inherited.take(TableFiles::name_in_handover)) {
        restore(as_bytes(item.content), {}, compiled);
    }
    for (const std::filesystem::path& path : find_files()) {
        restore(as_bytes(read_file(path)), path, compiled);
    }
    if (!seed_) {
        seed_ = choose_seed(directory_);
        attach(compiled);
    }
    by_mark_.clear();
}

void SavedIntervals::go_on(const CompiledConfig& compiled) {
    const Time now{.wall = wall_millis(), .steady = steady_millis()};
    for_each_step(compiled, [&](Persistence& step, const auto&) { step.finish_restoring(now); });
}

std::vector<std::filesystem::path> SavedIntervals::find_files() {
    std::vector<std::filesystem::path> tables;
    for (const std::filesystem::path& path : list_directory(directory_)) {
        if (path.extension() == TableFiles::saved_suffix) {
            tables.push_back(path);
        } else if (path.extension() == TableFiles::unfinished_suffix) {
            unlink(path.c_str());
        } else if (path.extension() == TableFiles::leaving_suffix) {
            ++interrupted_;
            log::warning(fmt::format(
                "an aggregation interval was being exported when Weir ended, and some of it may be "
                "missing at the collector. To send all of it again, rename {} to end in {} before "
                "starting Weir.",
                quote(set_aside(path, ".interrupted").string()), TableFiles::saved_suffix));
        }
    }
    return tables;
}

/// The seed of the first table becomes that of all steps.
void SavedIntervals::restore(Bytes image, const std::filesystem::path& path,
                             const CompiledConfig& compiled) {
    std::optional<process::aggregate::SavedTable> saved;
    try {
        saved = process::aggregate::SavedTable::parse(image);
    } catch (const BadValue& damage) {
        if (path.empty()) {
            throw Failure(fmt::format("cannot take over an open interval, as {}", damage.what()));
        }
        ++damaged_;
        log::warning(fmt::format("{} is damaged, as {}; its records are lost, and it is kept as {}",
                                 quote(path.string()), damage.what(),
                                 quote(set_aside(path, ".damaged").string())));
        return;
    }
    if (!seed_) {
        seed_ = saved->label.seed;
        attach(compiled);
        for_each_step(compiled, [this](Persistence& step, const Persistence::Place& place) {
            std::ranges::for_each(step.marks_at(place),
                                  [&](const Digest& mark) { by_mark_[mark] = &step; });
        });
    }
    for (const Digest& mark : saved->label.marks) {
        if (const auto step = by_mark_.find(mark);
            step != by_mark_.end() && saved->label.seed == seed_) {
            step->second->restore(*saved, path.stem());
            ++restored_;
            return;
        }
    }
    ++unclaimed_;
    log::warning(fmt::format(
        "{} holds an open aggregation interval of {}, which was changed or removed. To send the "
        "interval, start Weir once with that step as it was; or else remove the file.",
        quote(path.string()), printable(saved->label.name)));
}

void SavedIntervals::attach(const CompiledConfig& compiled) {
    for_each_step(compiled, [this](Persistence& step, const Persistence::Place& place) {
        step.attach(files_, *seed_, place);
    });
}

void SavedIntervals::watch(const Generation& generation) {
    const CompiledConfig& compiled = *generation.compiled;
    TableFiles::Downstream downstream;
    std::set<std::size_t> outputs;
    std::vector<bool> has_tables(compiled.steps.size());  // at its end; feeders come first
    for (std::size_t index = 0; index < has_tables.size(); ++index) {
        const config::Pipeline& pipeline = compiled.config.pipelines[index];
        has_tables[index] = std::ranges::any_of(pipeline.from_pipelines, [&](std::size_t feeder) {
            return static_cast<bool>(has_tables[feeder]);
        });
        for (const std::shared_ptr<process::Step>& step : compiled.steps[index]) {
            if (const Persistence* saved = step->persistence();
                saved != nullptr && saved->has_files()) {
                downstream.longest_persist =
                    std::max(downstream.longest_persist, has_tables[index] ? saved->period() : 0);
                has_tables[index] = true;
            }
        }
        if (has_tables[index]) {
            outputs.insert(pipeline.reaches.begin(), pipeline.reaches.end());
        }
    }
    std::ranges::transform(
        outputs, std::back_inserter(downstream.outputs),
        [&](std::size_t output) { return generation.outputs[output]->shared_status(); });
    files_.watch(std::move(downstream));
}

std::vector<std::string> SavedIntervals::steps_of(const CompiledConfig& compiled) {
    std::vector<std::string> steps;
    for_each_step(compiled, [&](const Persistence& step, const Persistence::Place& place) {
        std::ranges::transform(step.marks_at(place), std::back_inserter(steps), text_of);
    });
    return steps;
}

void SavedIntervals::prepare_handover(const CompiledConfig& compiled,
                                      std::span<const std::string> steps) {
    const std::set<std::string> known(steps.begin(), steps.end());
    for_each_step(compiled, [&](Persistence& step, const Persistence::Place& place) {
        step.expect_successor(std::ranges::any_of(step.marks_at(place), [&](const Digest& mark) {
            return known.contains(text_of(mark));
        }));
    });
}

}  // namespace weir::runtime
