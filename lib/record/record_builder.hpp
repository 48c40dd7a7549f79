#pragma once

#include <absl/container/flat_hash_map.h>

#include <vector>

#include "ipfix/layout.hpp"
#include "net/address.hpp"

namespace weir::record {

/// Makes one record and its template together, for records whose fields depend on their content.
/// Its memory is reused from one record to the next.
class RecordBuilder {
public:
    void clear() {
        fields_.clear();
        size_ = 0;
        scope_count_ = 0;
    }

    void add_number(ipfix::ElementId element, u16 width, u64 number) {
        name(element, width);
        if (u8* const at = extend(width); width != 0 && width <= sizeof number) [[likely]] {
            store64(at, number << 8 * (sizeof number - width));
        } else {
            store_uint(at, width, number);
        }
    }

    void add_fixed(ipfix::ElementId element, Bytes value) {
        name(element, static_cast<u16>(value.size()));
        std::ranges::copy(value, extend(value.size()));
    }

    /// The value may come in two parts.
    void add_variable(ipfix::ElementId element, Bytes value, Bytes rest = {}) {
        name(element, ipfix::variable_length);
        octets_.resize(size_);
        ipfix::append_length(octets_, value.size() + rest.size());
        append_bytes(octets_, value);
        append_bytes(octets_, rest);
        size_ = octets_.size();
    }

    /// A field of another record, in the same form.
    void add_field(const ipfix::Field& field, Bytes value) {
        field.is_variable() ? add_variable(field.element, value) : add_fixed(field.element, value);
    }

    void add_v6(ipfix::ElementId element, const net::Address& address) {
        name(element, 16);
        address.store_v6(extend(16));
    }

    /// Under whichever element suits the address.
    void add_address(ipfix::ElementId v4, ipfix::ElementId v6, const net::Address& address) {
        address.is_v4() ? add_number(v4, 4, address.v4_value()) : add_v6(v6, address);
    }

    /// Makes this an options record, whose scope is the fields so far.
    void end_scope() { scope_count_ = static_cast<u16>(fields_.size()); }

    const std::vector<ipfix::FieldSpec>& fields() const { return fields_; }
    u16 scope_count() const { return scope_count_; }
    Bytes octets() const { return {octets_.data(), size_}; }

private:
    /// Member by member, as a wide copy of what has just been written would stall.
    void name(ipfix::ElementId element, u16 length) {
        ipfix::FieldSpec& field = fields_.emplace_back();
        field.element.enterprise = element.enterprise;
        field.element.id = element.id;
        field.length = length;
    }

    /// Leaves room behind, so that a narrow number can be written as a whole word.
    u8* extend(std::size_t size) {
        size_ += size;
        if (size_ + sizeof(u64) > octets_.size()) [[unlikely]] {
            octets_.resize(size_ + cache_line);
        }
        return &octets_[size_ - size];
    }
    std::vector<ipfix::FieldSpec> fields_;
    std::vector<u8> octets_;
    std::size_t size_ = 0;  // of the record, at the start of those
    u16 scope_count_ = 0;
};

/// Finds the layout of a built record without allocating, and keeps it alive.
class LayoutCache {
public:
    explicit LayoutCache(ipfix::LayoutPool& pool) : pool_(pool) {}

    const ipfix::Layout& layout_of(const RecordBuilder& record) {
        ipfix::LayoutPtr& layout = layouts_[record.scope_count()][record.fields()];
        if (!layout) [[unlikely]] {
            layout = pool_.intern(record.fields(), record.scope_count());
            ++size_;
        }
        return *layout;
    }

    /// Starts afresh if there are too many. No batch may still need one of them.
    void trim() {
        constexpr std::size_t most = 1024;
        if (size_ > most) [[unlikely]] {
            layouts_.clear();
            size_ = 0;
        }
    }

private:
    using ByFields = absl::flat_hash_map<std::vector<ipfix::FieldSpec>, ipfix::LayoutPtr>;

    ipfix::LayoutPool& pool_;
    absl::flat_hash_map<u16, ByFields> layouts_;  // by scope count
    std::size_t size_ = 0;
};

}  // namespace weir::record
