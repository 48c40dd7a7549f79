#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "net/prefix_map.hpp"
#include "process/anonymize/methods.hpp"
#include "process/common/bins.hpp"
#include "record/field_name.hpp"

namespace weir::process::anonymize {

/// What becomes of a field.
enum class Action : u8 {
    keep,
    remove,
    address,
    mac,
    id,
    port,
    counter,
    time,
    relative_time,
    duration,
    text,
    list
};

/// An `anonymize` step as configured: what it does to each element, and to each value.
class Policy final : public record::Anonymizer {
public:
    /// Throws `ConfigError`.
    Policy(const Setting& setting, const ipfix::Registry& registry);

    void follow(const record::Anonymizer* earlier) { earlier_ = earlier; }

    /// Whatever is not known to be harmless is removed.
    Action action_for(ipfix::ElementId element, std::size_t length) const;
    bool removes_by_name(ipfix::ElementId element) const;

    /// Changes up to a batch of values of one field in place. Not for lists and relative times.
    void apply(Action action, const ipfix::Field& field, std::span<const std::span<u8>> values,
               CryptoPan::Cache* cache = nullptr) const;

    /// The element that suits a time of the configured precision.
    ipfix::ElementId coarser(ipfix::ElementId time) const;
    Millis shifted(Millis time) const { return shifted_nanoseconds(time * 1'000'000) / 1'000'000; }

    std::string summary() const { return summary_; }

    record::Origin origin(const record::Origin& real) const override;
    u32 domain(u32 real) const override {
        return hidden_id(earlier_ == nullptr ? real : earlier_->domain(real));
    }
    Millis time(Millis real) const override {
        return shifted(earlier_ == nullptr ? real : earlier_->time(real));
    }
    record::Anonymization describe(const ipfix::Layout& layout,
                                   const ipfix::Field& field) const override;

private:
    void parse_times(const Setting& setting);
    bool hides_addresses() const {
        return external_.method().kind != Method::Kind::keep || internal_.has_value();
    }
    bool changes_times() const { return precision_ != 0 || offset_ != 0; }
    Action action_for_number(const ipfix::Element& element) const;
    void hide(std::span<net::Address> addresses, CryptoPan::Cache* cache) const;
    u32 hidden_id(u32 id) const;
    u64 shifted_nanoseconds(u64 time) const;
    u64 changed_number(Action action, const ipfix::Field& field, u64 number) const;
    record::Anonymization describe_address(const ipfix::Layout& layout,
                                           ipfix::ElementId element) const;

    const ipfix::Registry& registry_;
    std::optional<Key> key_;
    AddressMethod external_;
    std::optional<AddressMethod> internal_;
    net::PrefixMap inside_;
    MacMethod macs_;
    Permutation ids_;
    std::optional<Bins> ports_;
    std::optional<Bins> counters_;
    Millis precision_ = 0;
    i64 offset_ = 0;  // in seconds
    std::vector<record::FieldName> removed_;
    std::vector<record::FieldName> kept_;
    std::string summary_;
    const record::Anonymizer* earlier_ = nullptr;
};

}  // namespace weir::process::anonymize
