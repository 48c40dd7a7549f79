#include "process/restate/delta_stage.hpp"

#include <map>

#include "ipfix/iana.hpp"
#include "process/common/flow_gains.hpp"
#include "process/common/reshaper.hpp"

namespace weir::process::restate {
namespace {

constexpr std::size_t counter_count = 4;
constexpr FlowGains::Limits limits{
    .lifetime = 35 * minute, .flows = 4'000'000, .memory = u64{1} << 30};

/// The first element of each is the one that collectors read.
std::array<record::FieldName, counter_count> traffic_counters(const ipfix::Registry& registry) {
    const auto reverse = [&](std::string_view both) {
        record::FieldName name = record::FieldName::parse(both, registry);
        name.elements = name.reverse.empty() ? name.elements : std::exchange(name.reverse, {});
        return name;
    };
    return {record::FieldName::parse("bytes", registry),
            record::FieldName::parse("packets", registry), reverse("total_bytes"),
            reverse("total_packets")};
}

/// It skips flows without an address. And it takes all repeats of an element to be of one length,
/// and so loses its place among variable-length records.
void suit_nfacctd(Draft& draft) {
    constexpr std::array addresses{ie::sourceIPv4Address, ie::destinationIPv4Address,
                                   ie::sourceIPv6Address, ie::destinationIPv6Address,
                                   ie::dataLinkFrameSection};
    // A packet report gets its counters only when it is scaled.
    constexpr std::array traffic{ie::octetDeltaCount, ie::ipHeaderPacketSection,
                                 ie::mplsLabelStackSection, ie::mplsPayloadPacketSection};
    const auto has = [&](ipfix::ElementId each) { return draft.find(each) != nullptr; };
    if (std::ranges::any_of(traffic, has) && std::ranges::none_of(addresses, has)) {
        draft.put({.spec = {.element = ie::sourceIPv4Address, .length = 4}});
    }
    if (!draft.original.is_fixed()) {
        std::map<ipfix::ElementId, u16> lengths;
        std::erase_if(draft.items, [&](const Draft::Item& item) {
            return lengths.try_emplace(item.spec.element, item.spec.length).first->second !=
                   item.spec.length;
        });
    }
}

class DeltaStage final : public Stage {
public:
    DeltaStage(const StageContext& context, Deltas deltas) : context_(context), deltas_(deltas) {}

    void push(const record::Batch& batch) override {
        const Binding* const binding =
            batch.layout->is_options()
                ? nullptr
                : &bindings_.get(batch.layout->handle(), [&] { return bind(*batch.layout); });
        if (binding == nullptr || binding->reshaping.changes_nothing()) {
            context_.next.push(batch);
            return;
        }
        const auto is_restated = [this](const record::Envelope& envelope) {
            return deltas_.are_for_all || envelope.source->has_firewall_counters;
        };
        record::split_by_envelope(batch, is_restated, part_,
                                  [&](const record::Batch& part, bool restates) {
                                      restates ? restate(*binding, part) : context_.next.push(part);
                                  });
    }

private:
    struct Bound {
        std::size_t index;  // among the names
        record::NumberColumn column;
    };

    struct Binding {
        FlowGains::Binding gains;
        std::vector<Bound> counters;
        Reshaping reshaping;
    };

    std::unique_ptr<Binding> bind(const ipfix::Layout& layout) const {
        std::array<const record::FieldName*, counter_count> names{};
        std::ranges::transform(names_, names.begin(),
                               [](const record::FieldName& name) { return &name; });
        FlowGains::Binding gains(names, {}, layout);
        std::vector<Bound> counters;
        Draft draft(layout);
        for (std::size_t index = 0; index < counter_count; ++index) {
            const record::FieldName& name = names_[index];
            // An exporter that tells the direction means its outgoing counters as they are.
            const auto column =
                deltas_.have_outgoing_counters && layout.find(ie::flowDirection) != nullptr
                    ? record::NumberColumn::bind(name.find_in(layout))
                    : record::NumberColumn::bind(name, layout);
            if (!column) {
                continue;
            }
            const ipfix::ElementId read = column->field().element;
            const ipfix::ElementId delta = name.elements.front();
            // Of several such counters, nfcapd and GoFlow2 take the last. So the new one goes to
            // the end.
            const bool has_rivals = std::ranges::count_if(name.elements, [&](auto each) {
                                        return layout.find(each) != nullptr;
                                    }) > 1;
            if (read != delta || (deltas_.are_for_all && (has_rivals || gains.is_needed()))) {
                draft.remove([&](ipfix::ElementId element) {
                    return deltas_.replace_counters && element == read;
                });
                draft.put({.spec = {.element = delta, .length = 8}});
                counters.push_back({.index = index, .column = *column});
            }
        }
        if (deltas_.are_for_nfacctd) {
            suit_nfacctd(draft);
        }
        return std::make_unique<Binding>(
            Binding{.gains = std::move(gains),
                    .counters = std::move(counters),
                    .reshaping = {std::move(draft), context_.layouts}});
    }

    void restate(const Binding& binding, const record::Batch& batch) {
        if (!reshaper_.write(binding.reshaping, batch, batch.all())) {
            return;
        }
        std::array<u64*, counter_count> columns{};
        std::ranges::transform(counts_, columns.begin(), [](auto& each) { return each.data(); });
        for (const auto& [index, column] : binding.counters) {
            column.read(batch, batch.all(), columns[index]);
        }
        if (binding.gains.is_needed()) {
            gains_.reduce(binding.gains, batch, batch.all(), columns);
        }
        const ipfix::Layout& layout = *binding.reshaping.layout();
        for (const auto& [index, column] : binding.counters) {
            const ipfix::Field& target = *layout.find(names_[index].elements.front());
            for (u16 i = 0; i < batch.count; ++i) {
                store64(reshaper_.locate(i, target), columns[index][i]);
            }
            if (const ipfix::Field* outgoing = column.outgoing() && deltas_.replace_counters
                                                   ? layout.find(column.outgoing()->element)
                                                   : nullptr) {
                clear_moved(batch, column.field(), *outgoing);
            }
        }
        reshaper_.pass_on();
    }

    /// An outgoing counter that has stood in for the incoming one must not count again.
    void clear_moved(const record::Batch& batch, const ipfix::Field& incoming,
                     const ipfix::Field& outgoing) {
        for (u16 i = 0; i < batch.count; ++i) {
            if (load_uint(batch.layout->value(batch.records[i], incoming)) == 0) {
                std::fill_n(reshaper_.locate(i, outgoing), outgoing.length, 0);
            }
        }
    }

    StageContext context_;
    Deltas deltas_;
    std::array<record::FieldName, counter_count> names_ =
        traffic_counters(context_.layouts.registry());
    std::array<record::PerRecord<u64>, counter_count> counts_{};
    FlowGains gains_{
        limits, context_,
        &context_.counters.loss(
            "totals_unreduced",
            "Flow records whose total counters could not be turned into deltas and may be counted "
            "twice, because a step removed or anonymized their flow keys")};
    Reshaper reshaper_{context_};
    record::BatchBuffer part_;
    SlotMap<Binding> bindings_;
};

}  // namespace

std::unique_ptr<Stage> make_delta_stage(const StageContext& context, Deltas deltas) {
    return std::make_unique<DeltaStage>(context, deltas);
}

}  // namespace weir::process::restate
