#include "process/restate/uniflow_stage.hpp"

#include "ipfix/iana.hpp"
#include "process/common/reshaper.hpp"
#include "record/time_column.hpp"

namespace weir::process::restate {
namespace {

using ipfix::ElementId;

constexpr std::array reverse_counters{reverse_of(ie::octetDeltaCount),
                                      reverse_of(ie::packetDeltaCount)};

/// What a field of a flow is to the flow in the other direction. Nothing if it tells only of its
/// own direction, as a next hop or TCP flags do.
std::optional<ElementId> seen_from_other_end(ElementId element) {
    constexpr auto ends = std::to_array<std::array<ElementId, 2>>({
        {ie::sourceIPv4Address, ie::destinationIPv4Address},
        {ie::sourceIPv6Address, ie::destinationIPv6Address},
        {ie::sourceIPv4Prefix, ie::destinationIPv4Prefix},
        {ie::sourceIPv6Prefix, ie::destinationIPv6Prefix},
        {ie::sourceIPv4PrefixLength, ie::destinationIPv4PrefixLength},
        {ie::sourceIPv6PrefixLength, ie::destinationIPv6PrefixLength},
        {ie::sourceTransportPort, ie::destinationTransportPort},
        {ie::tcpSourcePort, ie::tcpDestinationPort},
        {ie::udpSourcePort, ie::udpDestinationPort},
        {ie::sourceMacAddress, ie::destinationMacAddress},
        {ie::ingressInterface, ie::egressInterface},
        {ie::ingressVRFID, ie::egressVRFID},
        {ie::bgpSourceAsNumber, ie::bgpDestinationAsNumber},
        {ie::bgpPrevAdjacentAsNumber, ie::bgpNextAdjacentAsNumber},
        {ie::postNATSourceIPv4Address, ie::postNATDestinationIPv4Address},
        {ie::postNATSourceIPv6Address, ie::postNATDestinationIPv6Address},
        {ie::postNAPTSourceTransportPort, ie::postNAPTDestinationTransportPort},
    });
    constexpr std::array shared{ie::protocolIdentifier,
                                ie::nextHeaderIPv6,
                                ie::ipVersion,
                                ie::vlanId,
                                ie::dot1qVlanId,
                                ie::flowId,
                                ie::flowEndReason,
                                ie::firewallEvent,
                                ie::applicationId,
                                ie::applicationName,
                                ie::observationPointId,
                                ie::systemInitTimeMilliseconds,
                                ie::observationTimeSeconds,
                                ie::observationTimeMilliseconds,
                                ie::observationTimeMicroseconds,
                                ie::observationTimeNanoseconds,
                                ie::exporterIPv4Address,
                                ie::exporterIPv6Address,
                                ie::originalExporterIPv4Address,
                                ie::originalExporterIPv6Address,
                                ie::originalObservationDomainId};
    for (const auto& [near, far] : ends) {
        if (element == near || element == far) {
            return element == near ? far : near;
        }
    }
    const bool is_shared = std::ranges::count(shared, element) != 0 || record::edge_of(element) ||
                           record::relative_edge_of(element);
    return is_shared ? std::optional(element) : std::nullopt;
}

/// What the record says of the other direction wins over what follows from its own.
Draft other_direction_of(const ipfix::Layout& layout) {
    Draft draft(layout);
    draft.items.clear();
    for (const bool takes_reverse : {true, false}) {
        for (const ipfix::Field& field : layout.fields()) {
            const bool is_reverse = field.element.enterprise == ipfix::reverse_enterprise;
            const std::optional<ElementId> element =
                is_reverse ? forward_of(field.element) : seen_from_other_end(field.element);
            if (is_reverse == takes_reverse && element && draft.find(*element) == nullptr) {
                draft.items.push_back(
                    {.spec = {.element = *element, .length = field.length}, .from = &field});
            }
        }
    }
    return draft;
}

class UniflowStage final : public Stage {
public:
    explicit UniflowStage(const StageContext& context) : context_(context) {}

    void push(const record::Batch& batch) override {
        context_.next.push(batch);
        const Binding& binding =
            bindings_.get(batch.layout->handle(), [&] { return bind(*batch.layout); });
        if (binding.reversal) {
            push_other_direction(binding, batch);
        }
    }

private:
    struct Binding {
        std::optional<Reshaping> reversal;
        std::vector<record::NumberColumn> counters;
    };

    std::unique_ptr<Binding> bind(const ipfix::Layout& layout) const {
        auto binding = std::make_unique<Binding>();
        if (has_reverse_traffic(layout)) {
            binding->reversal.emplace(other_direction_of(layout), context_.layouts);
            for (const ElementId counter : reverse_counters) {
                if (const auto column = record::NumberColumn::bind(layout.find(counter))) {
                    binding->counters.push_back(*column);
                }
            }
        }
        return binding;
    }

    void push_other_direction(const Binding& binding, const record::Batch& batch) {
        record::PerRecord<u64> first;
        record::PerRecord<u64> last;
        binding.counters.front().read(batch, batch.all(), first.data());
        binding.counters.back().read(batch, batch.all(), last.data());
        std::size_t count = 0;
        for (u16 i = 0; i < batch.count; ++i) {
            answered_[count] = i;
            count += (first[i] | last[i]) != 0 ? 1 : 0;
        }
        if (count != 0 && reshaper_.write(*binding.reversal, batch, {answered_.data(), count})) {
            made_ += count;
            reshaper_.pass_on();
        }
    }

    StageContext context_;
    Counter& made_ = context_.counters.counter(
        "reverse_records", "Extra flow records made for the reverse direction of biflow records");
    Reshaper reshaper_{context_};
    record::PerRecord<u16> answered_{};
    SlotMap<Binding> bindings_;
};

}  // namespace

bool has_reverse_traffic(const ipfix::Layout& layout) {
    return !layout.is_options() && std::ranges::any_of(reverse_counters, [&](ElementId counter) {
        return layout.find(counter) != nullptr;
    });
}

std::unique_ptr<Stage> make_uniflow_stage(const StageContext& context) {
    return std::make_unique<UniflowStage>(context);
}

}  // namespace weir::process::restate
