#include "app/query/lane.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "app/print/report.hpp"
#include "app/query/file_collector.hpp"
#include "core/text.hpp"
#include "drivers/file/file_sequence.hpp"

namespace weir::app::query {
namespace {

using drivers::file::FileSequence;

std::string name_of(const Part& part) {
    return printable(part.paths.front().string()) +
           (part.paths.size() == 1 ? "" : fmt::format(" and {} more", part.paths.size() - 1));
}

drivers::file::FrameChoice choose_frames(const Part& part, const Scope& scope, bool& skips_any) {
    return {.begin = part.begin,
            .end = part.is_stretch ? part.end : ~u64{0},
            .wants = [&scope, &skips_any](const drivers::file::FrameIndex& frame) {
                const bool is_wanted = scope.touches(frame);
                skips_any |= !is_wanted;
                return is_wanted;
            }};
}

}  // namespace

Lane::Lane(Question& question, Answer& answer, CounterRegistry& counters, u32 number, u32 lanes)
    : question_(question),
      answer_(answer),
      layouts_(question.registry),
      printer_(question, layouts_, answer) {
    const auto add_stage = [&](process::Step& step, const char* name) {
        std::unique_ptr<process::Stage> stage = step.make_stage({.worker = number,
                                                                 .now = now_,
                                                                 .layouts = layouts_,
                                                                 .mediator = mediator_,
                                                                 .counters = counters.group({name}),
                                                                 .next = *first_,
                                                                 .workers = lanes,
                                                                 .is_replay = true,
                                                                 .name = name});
        first_ = stage.get();
        return stage;
    };
    if (question.sums) {
        aggregate_ = add_stage(*question.aggregate, "sums");
        first_ = &order_.emplace(*question.sums, *aggregate_);
    }
    if (question.select) {
        select_ = add_stage(*question.select, "filter");
    }
    if (question.scope.is_timed()) {
        first_ =
            &times_.emplace(question.scope, question.sums ? &*question.sums : nullptr, *first_);
    }
}

Outcome Lane::read(const Part& part, std::size_t number, const Scope& scope, Pass pass,
                   std::atomic<u64>& progress) {
    CounterRegistry counters;
    CounterGroup& group = counters.group({name_of(part)});
    bool skips_any = part.begin != 0;
    Outcome outcome;
    std::optional<FileSequence> files;
    try {
        if (part.is_sequence) {
            files.emplace(part.paths, group, [this] { return answer_.is_abandoned(); });
        } else {
            files.emplace(present_name(part.paths.front()), group,
                          choose_frames(part, scope, skips_any), pass != Pass::first);
        }
    } catch (const Failure& failure) {
        outcome = {.warnings = {failure.what()}, .is_damaged = true};
    }
    if (order_) {
        order_->passes_unordered = pass == Pass::first;
        order_->passes_ordered = pass != Pass::first || part.is_sequence;
    }

    printer_.begin_part(number);
    FileCollector collector(layouts_, source_handles_, now_, group, *first_);
    u64 passed = part.begin;
    const auto pass_to = [&](u64 position) {
        position = std::clamp(position, passed, part.end);
        if (position != passed) {
            progress += position - std::exchange(passed, position);
        }
    };
    while (files && !answer_.is_abandoned() && !(aggregate_ && aggregate_->is_backed_up())) {
        const std::optional<collect::Datagram> datagram = files->next();
        if (!datagram) {
            break;
        }
        collector.receive(*datagram);
        pass_to(files->position());
    }
    pass_to(part.end);
    std::ranges::move(collector.finish(), std::back_inserter(outcome.warnings));
    printer_.end_part();

    for (const CounterTotal& counter : counters.totals()) {
        // Frames that were passed over leave gaps in the sequence numbers too.
        if (counter.info.loss && counter.value != 0 &&
            !(skips_any && counter.info.name == "missed_records")) {
            outcome.warnings.push_back(describe_loss(counter, counter.value));
        }
    }
    outcome.is_damaged |= files && files->is_damaged();
    if (outcome.is_damaged && part.is_stretch) {
        outcome.warnings.push_back(fmt::format(
            "{} is damaged; it is read in parts, and the answer covers only the undamaged parts",
            name_of(part)));
    }
    outcome.has_deferred_flows = order_ && std::exchange(order_->has_deferred, false);
    outcome.needs_history = order_ && std::exchange(order_->needs_history, false);
    return outcome;
}

void Lane::hand_over() {
    aggregate_->finish();
}

void Lane::print_sums(std::size_t part) {
    printer_.begin_part(part);
    while (!answer_.is_abandoned() && aggregate_->poll(true)) {
    }
    if (question_.sums->keys.empty() && !printer_.has_printed()) {
        std::vector<ipfix::FieldSpec> sums;
        for (const process::aggregate::Value& value : question_.sums->values) {
            sums.push_back({.element = value.output, .length = 1});
        }
        const ipfix::LayoutPtr layout = layouts_.intern(sums);
        const std::vector<u8> zeros(sums.size());
        const u8* const record = zeros.data();
        const record::Run run{.envelope = {.source = &mediator_}, .end = 1};
        printer_.push({.layout = layout.get(), .runs = {&run, 1}, .records = &record, .count = 1});
    }
    printer_.end_part();
}

}  // namespace weir::app::query
