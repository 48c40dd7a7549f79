#include "process/select/select.hpp"

#include <algorithm>

#include "core/text.hpp"
#include "process/select/filter.hpp"
#include "record/batch_writer.hpp"
#include "record/section_view.hpp"

namespace weir::process {
namespace {

class SelectStage final : public Stage {
public:
    SelectStage(const filter::Filter& filter, const StageContext& context)
        : next_(context.next),
          rejected_(context.counters.counter(rejected_by_filter.name, rejected_by_filter.help)),
          matcher_(filter),
          sections_(context.layouts) {}

    void push(const record::Batch& batch) override {
        // Options records describe the flows that do pass, so collectors need them all.
        const record::Selection matches = batch.layout->is_options() ? batch.all()
                                          : sections_.applies_to(*batch.layout)
                                              ? match_packets(batch)
                                              : matcher_.match(batch, batch.all());
        rejected_ += batch.count - matches.size();
        record::push_chosen(batch, matches, narrowed_, next_);
    }

private:
    record::Selection match_packets(const record::Batch& batch) {
        std::size_t count = 0;
        sections_.for_each_view(batch,
                                [&](const record::Batch& view, std::span<const u16> indexes) {
                                    for (const u16 match : matcher_.match(view, view.all())) {
                                        packet_matches_[count++] = indexes[match];
                                    }
                                });
        std::sort(packet_matches_.data(), packet_matches_.data() + count);
        return {packet_matches_.data(), count};
    }

    record::Consumer& next_;
    Counter& rejected_;
    filter::Matcher matcher_;
    record::SectionView sections_;
    record::PerRecord<u16> packet_matches_{};
    record::BatchBuffer narrowed_;
};

std::string on_one_line(std::string_view text) {
    std::string joined;
    for (const std::string_view line : split(text, '\n')) {
        if (!trim(line).empty()) {
            joined += joined.empty() ? "" : " ";
            joined += trim(line);
        }
    }
    return printable(joined);
}

class SelectStep final : public Step {
public:
    SelectStep(filter::Filter filter, std::string_view text)
        : filter_(std::move(filter)), description_("select " + on_one_line(text)) {}

    std::string describe() const override { return description_; }
    const filter::Filter* only_filter() const override { return &filter_; }

    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        return std::make_unique<SelectStage>(filter_, context);
    }

private:
    filter::Filter filter_;
    std::string description_;
};

}  // namespace

std::unique_ptr<Step> make_select(const Setting& setting, const ipfix::Registry& registry) {
    filter::Filter filter = filter::Filter::parse(setting, registry);
    return std::make_unique<SelectStep>(std::move(filter), setting.string());
}

}  // namespace weir::process
