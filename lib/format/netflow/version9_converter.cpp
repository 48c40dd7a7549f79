#include "format/netflow/version9_converter.hpp"

#include "format/netflow/flow_shuffler.hpp"
#include "ipfix/iana.hpp"
#include "ipfix/message_parser.hpp"
#include "process/common/reshaper.hpp"
#include "process/restate/uniflow_stage.hpp"

namespace weir::format::netflow {
namespace {

using process::Draft;

enum class Fate : u8 {
    kept,
    padded,    // a string, to a fixed length
    restated,  // it leaves in another way, or has nothing to say
    enterprise,
    variable,
};

Fate fate_of(const ipfix::Field& field, bool has_reverse_records) {
    const ipfix::ElementId element = field.element;
    if (field.length == 0 || record::SamplingFields::concerns(element) ||
        record::relative_edge_of(element) || element == ie::systemInitTimeMilliseconds ||
        (has_reverse_records && element.enterprise == ipfix::reverse_enterprise)) {
        return Fate::restated;
    }
    if (element.enterprise != 0 && element.enterprise != ipfix::netflow_low_types &&
        element.enterprise != ipfix::netflow_high_types) {
        return Fate::enterprise;
    }
    if (field.is_variable() && field.type == ipfix::Type::string) {
        return Fate::padded;
    }
    return field.is_variable() || ipfix::is_list(field.type) ? Fate::variable : Fate::kept;
}

/// Options records that describe IPFIX's templates or elements would be untrue here.
bool is_about_ipfix(const ipfix::Layout& options) {
    return options.find(ie::templateId) != nullptr ||
           options.find(ie::informationElementId) != nullptr;
}

/// The fields that are left of a layout, and how many are not.
struct Version9Draft {
    Version9Draft(const ipfix::Layout& layout, std::size_t largest_record) : draft(layout) {
        const bool has_reverse_records = process::restate::has_reverse_traffic(layout);
        bool has_lost_scope = false;
        draft.items.clear();
        for (const ipfix::Field& field : layout.fields()) {
            const Fate fate = !layout.is_options() && record::edge_of(field.element)
                                  ? Fate::restated
                                  : fate_of(field, has_reverse_records);
            enterprise_fields += fate == Fate::enterprise ? 1 : 0;
            variable_fields += fate == Fate::variable ? 1 : 0;
            if (fate == Fate::kept || fate == Fate::padded) {
                draft.items.push_back(Draft::Item::of(field));
            } else {
                has_lost_scope |= &field < layout.fields().data() + layout.scope_count();
            }
        }
        if (!layout.is_options()) {
            draft.put({.spec = {.element = ie::flowStartSysUpTime, .length = 4}});
            draft.put({.spec = {.element = ie::flowEndSysUpTime, .length = 4}});
        } else if (has_lost_scope || is_about_ipfix(layout) ||
                   draft.items.size() == layout.scope_count()) {
            draft.items.clear();
            return;
        }
        settle_lengths(largest_record);
    }

    Draft draft;
    u32 enterprise_fields = 0;
    u32 variable_fields = 0;

private:
    /// Strings are cut shorter before they would make a record too large. And a record is longer
    /// than the padding of a flowset, which would otherwise be taken for one.
    void settle_lengths(std::size_t largest_record) {
        constexpr std::size_t longest_string = 64;
        constexpr std::size_t origin_fields = 20;
        constexpr u16 shortest_record = 4;
        std::size_t fixed = 0;
        std::size_t strings = 0;
        const auto is_string = [](const Draft::Item& item) {
            return item.spec.length == ipfix::variable_length;
        };
        for (const Draft::Item& item : draft.items) {
            is_string(item) ? ++strings : fixed += item.spec.length;
        }
        const std::size_t room = largest_record - std::min(fixed + origin_fields, largest_record);
        for (Draft::Item& item : draft.items) {
            if (is_string(item)) {
                item.spec.length =
                    static_cast<u16>(std::clamp<std::size_t>(room / strings, 1, longest_string));
                fixed += item.spec.length;
            }
        }
        if (fixed < shortest_record) {
            draft.items.push_back({.spec = {.element = ie::paddingOctets,
                                            .length = static_cast<u16>(shortest_record - fixed)}});
        }
    }
};

class Version9Converter final : public Converter {
public:
    Version9Converter(const process::StageContext& context, exporting::OutputState& output)
        : Converter(context, output) {}

private:
    struct Binding {
        Binding(Version9Draft left, ipfix::LayoutPool& layouts)
            : readers(left.draft.original),
              enterprise_fields(left.enterprise_fields),
              variable_fields(left.variable_fields),
              reshaping(std::move(left.draft), layouts),
              shuffler(FlowShuffler::bind(reshaping, readers.rates.fields().layout())) {}

        Readers readers;
        u32 enterprise_fields;
        u32 variable_fields;
        process::Reshaping reshaping;
        std::optional<FlowShuffler> shuffler;
    };

    /// Null if no record can have the fields that are left. Otherwise it counts those that are not.
    const Binding* take(const record::Batch& batch) {
        const Binding& binding = bindings_.get(batch.layout->handle(), [&] {
            return std::make_unique<Binding>(Version9Draft(*batch.layout, output_.largest_record()),
                                             context_.layouts);
        });
        if (binding.reshaping.layout() == nullptr) [[unlikely]] {
            return nullptr;
        }
        enterprise_values_ += u64{binding.enterprise_fields} * batch.count;
        variable_values_ += u64{binding.variable_fields} * batch.count;
        return &binding;
    }

    /// Returns the first of the new records, which lie back to back.
    std::pair<u8*, WrittenUptimes> write(const Binding& binding, const record::Batch& flows) {
        const ipfix::Layout& layout = *binding.reshaping.layout();
        if (!binding.shuffler) {
            reshaper_.write(binding.reshaping, flows, flows.all());
            return {reshaper_.locate(0, layout.fields().front()), {}};
        }
        const std::size_t room =
            (std::size_t{flows.count} * layout.min_size()) + FlowShuffler::slack;
        if (shuffled_.size() < room) [[unlikely]] {
            shuffled_.resize(2 * room);
        }
        return {shuffled_.data(), binding.shuffler->write({flows.records, flows.count},
                                                          latest_boot(), shuffled_.data())};
    }

    void convert_flows(const record::Batch& flows) override {
        const Binding* const binding = take(flows);
        if (binding == nullptr) [[unlikely]] {
            for (const u8* record : std::span(flows.records, flows.count)) {
                output_.drop_oversize(*flows.layout, record);
            }
            return;
        }
        const ipfix::Layout& layout = *binding->reshaping.layout();
        const std::size_t size = layout.min_size();
        const auto [first, written] = write(*binding, flows);
        for_each_stretch(flows, binding->readers,
                         {.first = first + size - uptimes_size, .stride = size, .written = written},
                         [&, records = first](const record::Envelope& envelope, std::size_t begin,
                                              std::size_t end) {
                             pass_on(layout, envelope, records + (begin * size), end - begin);
                         });
    }

    void convert_options(const record::Batch& options) override {
        if (const Binding* binding = take(options)) {
            reshaper_.write(binding->reshaping, options, options.all());
            reshaper_.pass_on();
        } else {
            output_.counters.options_records_withheld += options.count;
        }
    }

    Counter& enterprise_values_ = context_.counters.counter(
        "omitted_enterprise_values",
        "Values of enterprise elements left out because NetFlow v9 cannot name them");
    Counter& variable_values_ = context_.counters.counter(
        "omitted_variable_values",
        "Lists and variable-length values left out because NetFlow v9 cannot hold them");
    process::Reshaper reshaper_{context_};
    std::vector<u8> shuffled_;
    SlotMap<Binding> bindings_;
};

}  // namespace

std::unique_ptr<process::Stage> make_version9_converter(const process::StageContext& context,
                                                        exporting::OutputState& output) {
    return std::make_unique<Version9Converter>(context, output);
}

}  // namespace weir::format::netflow
