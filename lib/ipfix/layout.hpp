#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "core/slot_map.hpp"
#include "core/types.hpp"
#include "ipfix/element.hpp"
#include "ipfix/registry.hpp"
#include "ipfix/wire.hpp"

namespace weir::ipfix {

struct FieldSpec {
    ElementId element;
    u16 length = 0;

    auto operator<=>(const FieldSpec&) const = default;

    template <class State>
    friend State AbslHashValue(State state, const FieldSpec& field) {
        const u64 packed =
            u64{field.element.enterprise} << 32 | u64{field.element.id} << 16 | field.length;
        return State::combine(std::move(state), packed);
    }
};

struct Field {
    ElementId element;
    u16 length = 0;
    Type type = Type::octet_array;
    Semantics semantics = Semantics::none;
    bool known = false;  // to the registry
    u16 hops = 0;        // variable-length fields that come before this one
    u16 offset = 0;      // from the end of the last of them, or from the start of the record

    FieldSpec spec() const { return {.element = element, .length = length}; }
    bool is_variable() const { return length == variable_length; }
};

/// The template record on the wire, less its leading id.
std::vector<u8> encode_definition(std::span<const FieldSpec> fields, u16 scope_count);

/// The least that a record of these fields takes.
std::size_t shortest_record(std::span<const FieldSpec> fields);

/// Whether the element is a sampling rate, or a part of one.
bool states_rate(ElementId element);

/// A template without its id: the fields of a record and where they lie. Equal templates share
/// one layout, so whatever is worked out for it serves every exporter of the same make.
class Layout : public std::enable_shared_from_this<Layout> {
public:
    Layout(std::span<const FieldSpec> fields, u16 scope_count, const Registry& registry,
           TracedHandle handle);

    const TracedHandle& handle() const { return handle_; }
    std::span<const Field> fields() const { return fields_; }
    u16 scope_count() const { return scope_count_; }
    bool is_options() const { return scope_count_ != 0; }
    u16 template_set() const { return is_options() ? options_template_set : ipfix::template_set; }
    bool is_fixed() const { return gaps_.empty(); }
    bool states_rate() const { return states_rate_; }
    /// The size of every record if the layout is fixed.
    u16 min_size() const { return min_size_; }

    /// As `encode_definition` gives it.
    Bytes definition() const { return definition_; }

    /// An equal layout that belongs to no pool and has no handle, so that any thread may free it.
    const std::shared_ptr<const Layout>& portable() const;

    std::vector<FieldSpec> specs() const;

    /// The first field of this element, if its length suits its type. Where an element repeats,
    /// the first is that of the outer header.
    const Field* find(ElementId element) const;

    /// The size of the record that starts `rest`, or 0 if it overruns.
    std::size_t measure(Bytes rest) const {
        Bytes after = rest;
        for (const u16 gap : gaps_) {
            if (after.size() < gap) {
                return 0;
            }
            after = after.subspan(gap);
            if (!take_variable(after)) {
                return 0;
            }
        }
        return after.size() < tail_ ? 0 : rest.size() - after.size() + tail_;
    }

    /// Where the field starts, with its length prefix if it has one, in a validated record.
    const u8* locate(const u8* record, const Field& field) const {
        for (u16 hop = 0; hop < field.hops; ++hop) {
            const Bytes skipped = variable_value(record + gaps_[hop]);
            record = skipped.data() + skipped.size();
        }
        return record + field.offset;
    }

    Bytes value(const u8* record, const Field& field) const {
        const u8* at = locate(record, field);
        return field.is_variable() ? variable_value(at) : Bytes(at, field.length);
    }

private:
    TracedHandle handle_;
    u16 scope_count_;
    u16 min_size_;
    u16 tail_ = 0;  // fixed octets after the last variable-length field
    bool states_rate_;
    std::vector<u16> gaps_;  // fixed octets before each variable-length field
    std::vector<Field> fields_;
    std::vector<u8> definition_;
    const Registry& registry_;
    mutable std::shared_ptr<const Layout> portable_;
};

using LayoutPtr = std::shared_ptr<const Layout>;

/// Interns the layouts of one worker. It must outlive them.
class LayoutPool : Pinned {
public:
    explicit LayoutPool(const Registry& registry) : registry_(&registry) {}

    /// The fields must make a record of 1 to `largest_record` octets.
    LayoutPtr intern(std::span<const FieldSpec> fields, u16 scope_count = 0);

    /// From now on, layouts with an element that this one defines otherwise are made anew.
    void change_registry(const Registry& registry);
    bool is_outdated(const Layout& layout) const;

    const Registry& registry() const { return *registry_; }
    std::size_t size() const { return layouts_.size(); }

private:
    void forget(const Layout* layout);

    const Registry* registry_;
    HandleAllocator handles_;
    std::unordered_map<std::string, const Layout*> layouts_;
};

}  // namespace weir::ipfix
