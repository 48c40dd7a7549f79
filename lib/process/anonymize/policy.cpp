#include "process/anonymize/policy.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/anonymize/scrub.hpp"
#include "process/common/syntax.hpp"
#include "record/key_columns.hpp"
#include "record/time_column.hpp"
#include "record/value.hpp"

namespace weir::process::anonymize {
namespace {

using ipfix::ElementId;
using ipfix::Type;
using record::Anonymization;

/// Smaller ids are no unicast addresses, and Weir derives none of them from one.
constexpr u64 least_hidden_id = 1 << 24;

bool is_among(ElementId element, std::initializer_list<ElementId> list) {
    return std::ranges::count(list, ipfix::forward_of(element)) != 0;
}

bool is_named(ElementId element, std::span<const record::FieldName> names) {
    return std::ranges::any_of(names, [&](const record::FieldName& name) {
        return name.stands_for(element) || name.stands_for(ipfix::forward_of(element));
    });
}

bool is_harmless_octet_array(ElementId element) {
    const ElementId forward = ipfix::forward_of(element);
    return (forward >= ie::mplsTopLabelStackSection && forward <= ie::mplsLabelStackSection10) ||
           is_among(element, {ie::applicationId, ie::bgpLargeCommunity});
}

std::optional<Key> read_key(const Setting& setting) {
    const Setting* file = setting.find("key_file");
    return file == nullptr ? std::nullopt : std::optional(file->parse([&](const std::string& name) {
        return Key::read(file->resolve(name));
    }));
}

}  // namespace

Policy::Policy(const Setting& setting, const ipfix::Registry& registry)
    : registry_(registry),
      key_(read_key(setting)),
      external_(setting.require("addresses"), key_),
      macs_(setting.find("macs"), key_),
      ids_(key_ ? *key_ : Key::random(), "ids", 32),
      removed_(record::FieldName::parse_all(setting.items_of("remove"), registry)),
      kept_(record::FieldName::parse_all(setting.items_of("keep"), registry)),
      summary_("anonymize addresses: " + setting.require("addresses").string()) {
    if (setting.find("internal") != nullptr || setting.find("internal_addresses") != nullptr) {
        inside_ = parse_prefixes(setting.require("internal"));
        internal_.emplace(setting.require("internal_addresses"), key_);
        summary_ += "; internal: " + setting.require("internal_addresses").string();
        if (internal_->method().kind == Method::Kind::remove ||
            external_.method().kind == Method::Kind::remove) {
            setting.require("internal")
                .fail(
                    "with 'internal', addresses cannot be removed, as one field holds both "
                    "internal and external addresses; use \"truncate/0/0\"");
        }
    }
    if (const Setting* found = setting.find("ports")) {
        ports_ = Bins::parse(*found, 65536);
    }
    if (const Setting* found = setting.find("counters")) {
        counters_ = Bins::parse(*found, ~u64{0});
    }
    parse_times(setting);
    for (const record::FieldName& name : kept_) {
        if (std::ranges::any_of(name.elements,
                                [&](ElementId element) { return is_named(element, removed_); })) {
            setting.require("keep").fail(name.text + " is in both 'keep' and 'remove'");
        }
    }
    key_.reset();
}

void Policy::parse_times(const Setting& setting) {
    if (const Setting* found = setting.find("time_precision")) {
        precision_ = found->duration(1, 366 * day);
    }
    if (const Setting* found = setting.find("time_offset")) {
        Setting size = *found;
        const bool is_back = size.value.starts_with('-');
        size.value.erase(0, is_back || size.value.starts_with('+') ? 1 : 0);
        const Millis offset = size.duration(0, 30 * 366 * day);
        if (offset % second != 0) {
            found->fail("'time_offset' must be whole seconds");
        }
        offset_ = static_cast<i64>(offset / second) * (is_back ? -1 : 1);
    }
}

bool Policy::removes_by_name(ElementId element) const {
    return is_named(element, removed_);
}

Action Policy::action_for(ElementId element, std::size_t length) const {
    const ipfix::Element* known = registry_.find(element);
    if (removes_by_name(element)) {
        return Action::remove;
    }
    if (is_named(element, kept_)) {
        return Action::keep;
    }
    if (known == nullptr || !ipfix::is_readable(known->type, length) ||
        is_among(element, {ie::transportChecksum, ie::digestHashValue, ie::userName, ie::mobileIMSI,
                           ie::mobileMSISDN})) {
        return Action::remove;
    }
    if (ipfix::is_address(known->type)) {
        return external_.method().kind == Method::Kind::remove ? Action::remove
               : hides_addresses()                             ? Action::address
                                                               : Action::keep;
    }
    if (ipfix::is_list(known->type)) {
        return Action::list;
    }
    switch (known->type) {
    case Type::mac_address:
        return macs_.method().kind == Method::Kind::remove ? Action::remove : Action::mac;
    case Type::string:
        return hides_addresses() || macs_.method().kind != Method::Kind::keep ? Action::text
                                                                              : Action::keep;
    case Type::octet_array:
        return is_harmless_octet_array(element) ? Action::keep : Action::remove;
    default:
        return action_for_number(*known);
    }
}

Action Policy::action_for_number(const ipfix::Element& element) const {
    if (is_among(element.id,
                 {ie::observationDomainId, ie::originalObservationDomainId, ie::exportingProcessId,
                  ie::meteringProcessId, ie::observationPointId})) {
        return hides_addresses() ? Action::id : Action::keep;
    }
    if (record::is_port(element.id) || element.counts_traffic()) {
        return element.counts_traffic() && counters_   ? Action::counter
               : record::is_port(element.id) && ports_ ? Action::port
                                                       : Action::keep;
    }
    if (changes_times() &&
        (ipfix::is_time(element.type) || record::relative_edge_of(ipfix::forward_of(element.id)))) {
        return ipfix::is_time(element.type) ? Action::time
               : element.id.enterprise == 0 ? Action::relative_time
                                            : Action::remove;
    }
    return precision_ != 0 && is_among(element.id,
                                       {ie::flowDurationMilliseconds, ie::flowDurationMicroseconds})
               ? Action::duration
               : Action::keep;
}

ElementId Policy::coarser(ElementId time) const {
    const ElementId forward = ipfix::forward_of(time);
    const std::optional<record::Edge> edge = record::edge_of(forward);
    const bool is_observation =
        forward >= ie::observationTimeSeconds && forward <= ie::observationTimeNanoseconds;
    if (precision_ == 0 || (!edge && !is_observation) ||
        registry_.type_of(time) == Type::date_time_seconds) {
        return time;
    }
    const std::array forms =
        is_observation ? std::array{ie::observationTimeSeconds, ie::observationTimeMilliseconds}
        : edge == record::Edge::start ? std::array{ie::flowStartSeconds, ie::flowStartMilliseconds}
                                      : std::array{ie::flowEndSeconds, ie::flowEndMilliseconds};
    return {.enterprise = time.enterprise, .id = forms[precision_ % second == 0 ? 0 : 1].id};
}

void Policy::hide(std::span<net::Address> addresses, CryptoPan::Cache* cache) const {
    if (!internal_) {
        external_.apply(addresses, cache);
        return;
    }
    // The internal ones are packed at the front, and the others at the back.
    record::PerRecord<u32> found;
    std::array<net::Address, record::batch_capacity> sorted;
    inside_.find(addresses, found.data());
    std::size_t front = 0;
    std::size_t back = addresses.size();
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        found[i] = static_cast<u32>(found[i] == net::PrefixMap::none ? --back : front++);
        sorted[found[i]] = addresses[i];
    }
    internal_->apply(std::span(sorted).first(front), cache);
    external_.apply(std::span(sorted).subspan(front, addresses.size() - front), cache);
    for (std::size_t i = 0; i < addresses.size(); ++i) {
        addresses[i] = sorted[found[i]];
    }
}

u32 Policy::hidden_id(u32 id) const {
    u64 number = id;
    if (hides_addresses()) {
        ids_.apply({&number, 1}, least_hidden_id);
    }
    return static_cast<u32>(number);
}

/// 0 stands for a time that is not known.
u64 Policy::shifted_nanoseconds(u64 time) const {
    const u64 back = offset_ < 0 ? static_cast<u64>(-offset_ * i64{billion}) : 0;
    const u64 moved = time <= back ? 0
                                   : std::min(time + static_cast<u64>(offset_ * i64{billion}),
                                              largest_uint(4) * billion);
    return precision_ == 0 ? moved : moved - (moved % (precision_ * 1'000'000));
}

u64 Policy::changed_number(Action action, const ipfix::Field& field, u64 number) const {
    switch (action) {
    case Action::id:
        return u64{hidden_id(static_cast<u32>(number >> 32))} << 32 |
               hidden_id(static_cast<u32>(number));
    case Action::port:
        return (*ports_)(number);
    case Action::counter:
        return (*counters_)(number);
    case Action::time:
        return record::encode_time(field.type,
                                   shifted_nanoseconds(record::decode_time(field.type, number)));
    default:
        return number -
               (number % (precision_ *
                          (is_among(field.element, {ie::flowDurationMicroseconds}) ? 1000 : 1)));
    }
}

void Policy::apply(Action action, const ipfix::Field& field, std::span<const std::span<u8>> values,
                   CryptoPan::Cache* cache) const {
    if (action == Action::address) {
        alignas(net::Address) std::array<u8, sizeof(record::PerRecord<net::Address>)>
            memory;  // not worth clearing
        const std::span addresses(reinterpret_cast<net::Address*>(memory.data()), values.size());
        std::ranges::transform(values, addresses.begin(),
                               [](Bytes value) { return net::Address::load(value); });
        hide(addresses, cache);
        for (std::size_t i = 0; i < values.size(); ++i) {
            values[i].size() == 4 ? store32(values[i].data(), addresses[i].v4_value())
                                  : addresses[i].store_v6(values[i].data());
        }
    } else if (action == Action::mac) {
        record::PerRecord<u64> macs;
        std::ranges::transform(values, macs.begin(),
                               [](Bytes value) { return load_uint<6>(value.data()); });
        macs_.apply({macs.data(), values.size()});
        for (std::size_t i = 0; i < values.size(); ++i) {
            store_uint(values[i].data(), 6, macs[i]);
        }
    } else if (action == Action::text) {
        std::ranges::for_each(values, scrub_addresses);
    } else if (action != Action::keep) {
        for (const std::span<u8> value : values) {
            store_uint(value.data(), value.size(), changed_number(action, field, load_uint(value)));
        }
    }
}

record::Origin Policy::origin(const record::Origin& real) const {
    record::Origin shown = earlier_ == nullptr ? real : earlier_->origin(real);
    shown.domain = hidden_id(shown.domain);
    const bool is_v4 = shown.exporter && shown.exporter->address.is_v4();
    const Action action = is_v4 ? action_for(ie::originalExporterIPv4Address, 4)
                                : action_for(ie::originalExporterIPv6Address, 16);
    if (action == Action::remove) {
        shown.exporter.reset();
    } else if (shown.exporter && action == Action::address) {
        hide({&shown.exporter->address, 1}, nullptr);
        shown.exporter->port = 0;
    }
    return shown;
}

/// RFC 6235 section 7.2.2.
Anonymization Policy::describe_address(const ipfix::Layout& layout, ElementId element) const {
    const Anonymization::Technique outside = external_.method().technique();
    if (!internal_) {
        return {.technique = outside};
    }
    const Anonymization::Technique inside = internal_->method().technique();
    for (const auto& [source, destination] :
         {std::pair(ie::sourceIPv4Address, ie::destinationIPv4Address),
          std::pair(ie::sourceIPv6Address, ie::destinationIPv6Address)}) {
        const auto is_hidden = [&](ElementId end) {
            return layout.find(end) != nullptr && !is_named(end, kept_);
        };
        if ((element == source || element == destination) && is_hidden(source) &&
            is_hidden(destination)) {
            return {.technique = element == source ? outside : inside, .perimeter = true};
        }
    }
    return {.technique = inside == outside ? outside : Anonymization::undefined};
}

Anonymization Policy::describe(const ipfix::Layout& layout, const ipfix::Field& field) const {
    Anonymization done;
    switch (action_for(field.element, field.length)) {
    case Action::address:
        done = describe_address(layout, field.element);
        break;
    case Action::mac:
        done.technique = macs_.method().technique();
        break;
    case Action::port:
        done.technique = Anonymization::binning;
        break;
    case Action::counter:
        done.technique =
            counters_->has_one_width() ? Anonymization::truncation : Anonymization::binning;
        break;
    case Action::time:
    case Action::duration:
        done.technique = precision_ != 0 ? Anonymization::truncation : Anonymization::offset;
        break;
    default:
        break;
    }
    return done.technique == Anonymization::none && !done.perimeter && earlier_ != nullptr
               ? earlier_->describe(layout, field)
               : done;
}

}  // namespace weir::process::anonymize
