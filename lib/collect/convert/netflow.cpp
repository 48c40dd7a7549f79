#include "collect/convert/netflow.hpp"

#include <algorithm>
#include <utility>

#include "ipfix/iana.hpp"

namespace weir::collect {
namespace {

using ipfix::ElementId;

constexpr u16 interval_bits = 0x3FFF;

constexpr ElementId netflow_type(ElementId iana) {
    return {.enterprise = ipfix::netflow_low_types, .id = iana.id};
}

/// Scope types 1 to 5 are numbered on their own. Routers put field types there too.
ElementId scope_meaning(const ipfix::Field& field) {
    constexpr std::array scopes{ie::exportingProcessId, ie::ingressInterface, ie::lineCardId,
                                ie::meteringProcessId, ie::templateId};
    const u16 type = field.element.id;
    if (type == 1 && field.length == 16) {
        return ie::exporterIPv6Address;
    }
    return type >= 1 && type <= scopes.size() ? scopes[type - 1] : ElementId{.id = type};
}

/// A type has IANA's meaning if IANA has one and the length suits it. Otherwise it is the vendor's.
ElementId meaning(const ipfix::Field& field, bool is_scope, const ipfix::Registry& registry) {
    ElementId id = is_scope ? scope_meaning(field) : ElementId{.id = field.element.id};
    // Routers send wider ids than IPFIX's samplerId may be, which its successor can hold.
    id = id == ie::samplerId && field.length > 1 ? ie::selectorId : id;
    const ipfix::Element* element = registry.find(id);
    const bool suits = field.element.enterprise == ipfix::netflow_low_types && element != nullptr &&
                       ipfix::is_readable(element->type, field.length);
    return suits ? id : field.element;
}

/// Small copies of one size, for which a call to memcpy would cost more than the copy.
template <std::size_t Chunk>
void copy_each(std::span<const u8*> from, u8** to, std::size_t length) {
    for (std::size_t i = 0; i < from.size(); ++i) {
        const u8* const source = from[i];
        u8* const target = to[i];
        for (std::size_t at = 0; at + Chunk < length; at += Chunk) {
            std::memcpy(target + at, source + at, Chunk);
        }
        std::memcpy(target + length - Chunk, source + length - Chunk, Chunk);
        from[i] = source + length;
        to[i] = target + length;
    }
}

void copy_each(std::span<const u8*> from, u8** to, std::size_t length) {
    length >= 16  ? copy_each<16>(from, to, length)
    : length >= 4 ? copy_each<4>(from, to, length)
                  : copy_each<1>(from, to, length);
}

/// Returns how many values did not fit, and became the largest that does.
u32 resize_each(std::span<const u8*> from, u8** to, std::size_t length, std::size_t resized) {
    u32 clipped = 0;
    for (std::size_t i = 0; i < from.size(); ++i) {
        const u64 value = load_uint({from[i], length});
        clipped += value > largest_uint(resized) ? 1 : 0;
        store_uint(to[i], resized, std::min(value, largest_uint(resized)));
        from[i] += length;
        to[i] += resized;
    }
    return clipped;
}

/// The difference is signed, which is right across the wrap and for flows ahead of the header.
u32 convert_times(std::span<const u8*> from, u8** to, std::size_t length,
                  const MessageHeader& header) {
    constexpr i64 far_ahead = day;
    constexpr i64 most_ahead = minute;
    constexpr i64 most_behind = 7 * day;
    const auto exported = static_cast<i64>(header.exported);
    const u32 uptime = header.uptime;
    u32 implausible = 0;
    for (std::size_t i = 0; i < from.size(); ++i) {
        const auto then =
            length == 4 ? load32(from[i]) : static_cast<u32>(load_uint({from[i], length}));
        const i64 difference = static_cast<i32>(uptime - then);
        // A smaller uptime is weeks old, rather than days ahead and wrapped.
        const i64 age = difference < -far_ahead && then < uptime ? i64{uptime - then} : difference;
        implausible += age < -most_ahead || age > most_behind ? 1 : 0;
        store64(to[i], static_cast<u64>(std::max<i64>(exported - age, 0)));
        from[i] += length;
        to[i] += 8;
    }
    return implausible;
}

}  // namespace

Conversion::Conversion(const ipfix::Layout& received, ipfix::LayoutPool& layouts)
    : received_size_(received.min_size()) {
    std::size_t scope_count = 0;
    for (std::size_t i = 0; i < received.fields().size(); ++i) {
        add_field(received.fields()[i], i < received.scope_count(), received, layouts.registry());
        if (i + 1 == received.scope_count()) {
            if (fields_.empty()) {  // IPFIX needs a scope
                fields_.push_back({.element = ie::observationDomainId, .length = 4});
                add(Operation::Kind::domain, 0);
            }
            scope_count = fields_.size();
        }
    }
    layout_ = layouts.intern(fields_, static_cast<u16>(scope_count));
}

Conversion::Conversion(bool sampled, ipfix::LayoutPool& layouts)
    : received_size_(netflow5_record_size) {
    const auto copy = [&](std::initializer_list<ipfix::FieldSpec> fields) {
        fields_.insert(fields_.end(), fields);
        add(Operation::Kind::copy, static_cast<u16>(ipfix::shortest_record(fields)));
    };
    copy({{ie::sourceIPv4Address, 4},
          {ie::destinationIPv4Address, 4},
          {ie::ipNextHopIPv4Address, 4},
          {ie::ingressInterface, 2},
          {ie::egressInterface, 2},
          {ie::packetDeltaCount, 4},
          {ie::octetDeltaCount, 4}});
    add_time(ie::flowStartMilliseconds, 4);
    add_time(ie::flowEndMilliseconds, 4);
    copy({{ie::sourceTransportPort, 2}, {ie::destinationTransportPort, 2}});
    add(Operation::Kind::skip, 1);
    copy({{ie::tcpControlBits, 1},
          {ie::protocolIdentifier, 1},
          {ie::ipClassOfService, 1},
          {ie::bgpSourceAsNumber, 2},
          {ie::bgpDestinationAsNumber, 2},
          {ie::sourceIPv4PrefixLength, 1},
          {ie::destinationIPv4PrefixLength, 1}});
    if (sampled) {
        fields_.push_back({.element = ie::samplingInterval, .length = 4});
        add(Operation::Kind::sampling, 0);
    }
    layout_ = layouts.intern(fields_);
}

void Conversion::add(Operation::Kind kind, u16 length) {
    if (kind == Operation::Kind::copy && !operations_.empty() && operations_.back().kind == kind) {
        operations_.back().length += length;
    } else {
        operations_.push_back({.kind = kind, .length = length});
    }
}

void Conversion::add_time(ElementId absolute, u16 length) {
    fields_.push_back({.element = absolute, .length = 8});
    add(Operation::Kind::time, length);
}

void Conversion::add_field(const ipfix::Field& field, bool is_scope, const ipfix::Layout& received,
                           const ipfix::Registry& registry) {
    if (field.length == 0) {
        return;
    }
    const ElementId element = meaning(field, is_scope, registry);
    const ipfix::Type type = registry.type_of(element);
    // A vendor's element, or one from a state file, may have a length that does not suit its type.
    const bool is_number = ipfix::is_unsigned(type) && field.length <= sizeof(u64);
    const bool is_start = element == ie::flowStartSysUpTime;
    if (is_number && !is_scope && (is_start || element == ie::flowEndSysUpTime)) {
        // Without the header an uptime means nothing, so beside an absolute time it goes.
        const ElementId absolute = is_start ? ie::flowStartMilliseconds : ie::flowEndMilliseconds;
        const bool is_repeat = std::exchange(has_met_uptime_[is_start ? 1 : 0], true);
        const ipfix::Field* rival = is_repeat ? nullptr : received.find(netflow_type(absolute));
        if (is_repeat || (rival != nullptr && rival->length == 8) ||
            std::ranges::count(fields_, absolute, &ipfix::FieldSpec::element) != 0) {
            add(Operation::Kind::skip, field.length);
        } else {
            add_time(absolute, field.length);
        }
        return;
    }
    // nfacctd reads a sampler id of any width, but a selectorId only at its full size.
    const bool is_wide_sampler = element == ie::selectorId && field.element.id == ie::samplerId.id;
    if (const u16 width = ipfix::natural_length(type);
        is_number && (field.length > width || is_wide_sampler)) {
        fields_.push_back({.element = element, .length = width});
        operations_.push_back(
            {.kind = Operation::Kind::resize, .length = field.length, .resized = width});
        return;
    }
    fields_.push_back({.element = element, .length = field.length});
    add(field.is_variable() ? Operation::Kind::copy_variable : Operation::Kind::copy, field.length);
}

void Conversion::apply(ipfix::Action& action, const MessageHeader& header, Arena<u8>& octets,
                       Arena<u16>& sizes, InputCounters& counters) const {
    constexpr std::size_t slice = 64;
    const std::size_t count = action.count;
    const u16* const old_sizes = action.sizes;
    u16* const new_sizes = old_sizes == nullptr ? nullptr : sizes.allocate(count);
    // Every record grows or shrinks by the same amount, as variable-length values stay as they are.
    const std::size_t growth = layout_->min_size() - received_size_;
    const std::size_t room = action.body.size() + (count * growth);
    const u8* source = action.body.data();
    u8* const converted = octets.allocate(room);
    u8* target = converted;

    std::array<const u8*, slice> from;
    std::array<u8*, slice> to;
    for (std::size_t done = 0; done < count; done += slice) {
        const std::size_t taken = std::min(slice, count - done);
        for (std::size_t i = 0; i < taken; ++i) {
            const std::size_t size = old_sizes == nullptr ? received_size_ : old_sizes[done + i];
            from[i] = source;
            to[i] = target;
            source += size;
            target += size + growth;
            if (new_sizes != nullptr) {
                new_sizes[done + i] = static_cast<u16>(size + growth);
            }
        }
        run({from.data(), taken}, to.data(), header, counters);
    }
    action.layout = layout_.get();
    action.body = {converted, target};
    action.sizes = new_sizes;
}

void Conversion::run(std::span<const u8*> from, u8** to, const MessageHeader& header,
                     InputCounters& counters) const {
    for (const auto [kind, length, resized] : operations_) {
        switch (kind) {
        case Operation::Kind::copy:
            copy_each(from, to, length);
            break;
        case Operation::Kind::time:
            counters.implausible_times += convert_times(from, to, length, header);
            break;
        case Operation::Kind::copy_variable:
            for (std::size_t i = 0; i < from.size(); ++i) {
                const Bytes value = ipfix::variable_value(from[i]);
                to[i] = std::copy(from[i], value.data() + value.size(), to[i]);
                from[i] = value.data() + value.size();
            }
            break;
        case Operation::Kind::resize:
            counters.clipped_values += resize_each(from, to, length, resized);
            break;
        case Operation::Kind::skip:
            for (const u8*& at : from) {
                at += length;
            }
            break;
        case Operation::Kind::domain:
        case Operation::Kind::sampling:
            for (u8*& at : std::span(to, from.size())) {
                store32(at, kind == Operation::Kind::domain ? header.domain
                                                            : header.sampling & interval_bits);
                at += 4;
            }
            break;
        }
    }
}

/// Some routers leave the mode at 0 though they sample, so only the interval counts.
const Conversion& NetflowConverter::for_version5(const MessageHeader& header) {
    const bool sampled = (header.sampling & interval_bits) != 0;
    std::optional<Conversion>& conversion = version5_[sampled ? 1 : 0];
    return conversion ? *conversion : conversion.emplace(sampled, layouts_);
}

}  // namespace weir::collect
