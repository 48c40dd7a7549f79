#include "ipfix/layout.hpp"

#include <algorithm>
#include <utility>

#include "ipfix/iana.hpp"

namespace weir::ipfix {
namespace {

/// Specifiers come in fours and the scope count adds two, so the two kinds never look alike.
std::string key_of(Bytes definition) {
    return std::string(as_text(definition));
}

}  // namespace

std::vector<u8> encode_definition(std::span<const FieldSpec> fields, u16 scope_count) {
    std::vector<u8> out;
    append_uint(out, 2, fields.size());
    if (scope_count != 0) {
        append_uint(out, 2, scope_count);
    }
    for (const auto& [element, length] : fields) {
        append_uint(out, 2, element.id | (element.enterprise == 0 ? 0U : enterprise_bit));
        append_uint(out, 2, length);
        if (element.enterprise != 0) {
            append_uint(out, 4, element.enterprise);
        }
    }
    return out;
}

std::size_t shortest_record(std::span<const FieldSpec> fields) {
    std::size_t size = 0;
    for (const FieldSpec& field : fields) {
        size += field.length == variable_length ? 1 : field.length;
    }
    return size;
}

bool states_rate(ElementId element) {
    return element == ie::samplingInterval || element == ie::samplerRandomInterval ||
           (element >= ie::samplingPacketInterval && element <= ie::samplingProbability) ||
           (element >= ie::hashOutputRangeMin && element <= ie::hashSelectedRangeMax) ||
           (element >= ie::samplingFlowInterval && element <= ie::flowSamplingTimeSpacing);
}

Layout::Layout(std::span<const FieldSpec> fields, u16 scope_count, const Registry& registry,
               TracedHandle handle)
    : handle_(handle),
      scope_count_(scope_count),
      min_size_(static_cast<u16>(shortest_record(fields))),
      states_rate_(std::ranges::any_of(fields, ipfix::states_rate, &FieldSpec::element)),
      definition_(encode_definition(fields, scope_count)),
      registry_(registry) {
    fields_.reserve(fields.size());
    for (const auto& [element, length] : fields) {
        const Element* known = registry.find(element);
        fields_.push_back({.element = element,
                           .length = length,
                           .type = registry.type_of(element),
                           .semantics = known == nullptr ? Semantics::none : known->semantics,
                           .known = known != nullptr,
                           .hops = static_cast<u16>(gaps_.size()),
                           .offset = tail_});
        if (length == variable_length) {
            gaps_.push_back(tail_);
            tail_ = 0;
        } else {
            tail_ += length;
        }
    }
}

const LayoutPtr& Layout::portable() const {
    if (!portable_) {
        portable_ = std::make_shared<Layout>(specs(), scope_count_, registry_, TracedHandle{});
    }
    return portable_;
}

std::vector<FieldSpec> Layout::specs() const {
    std::vector<FieldSpec> specs(fields_.size());
    std::ranges::transform(fields_, specs.begin(), &Field::spec);
    return specs;
}

const Field* Layout::find(ElementId element) const {
    const auto found = std::ranges::find(fields_, element, &Field::element);
    return found != fields_.end() && is_readable(found->type, found->length) ? &*found : nullptr;
}

LayoutPtr LayoutPool::intern(std::span<const FieldSpec> fields, u16 scope_count) {
    std::string key = key_of(encode_definition(fields, scope_count));
    if (const auto known = layouts_.find(key); known != layouts_.end()) {
        return known->second->shared_from_this();
    }
    const std::shared_ptr<Layout> layout(
        new Layout(fields, scope_count, *registry_, handles_.allocate()),
        [this](const Layout* unused) { forget(unused); });
    layouts_.emplace(std::move(key), layout.get());
    return layout;
}

void LayoutPool::change_registry(const Registry& registry) {
    const Registry& before = *std::exchange(registry_, &registry);
    const auto has_changed = [&](const Field& field) {
        const Element* const then = before.find(field.element);
        const Element* const now = registry.find(field.element);
        return then == nullptr || now == nullptr ? then != now : *then != *now;
    };
    if (&before != &registry) {
        std::erase_if(layouts_, [&](const auto& each) {
            return std::ranges::any_of(each.second->fields(), has_changed);
        });
    }
}

bool LayoutPool::is_outdated(const Layout& layout) const {
    const auto found = layouts_.find(key_of(layout.definition()));
    return found == layouts_.end() || found->second != &layout;
}

void LayoutPool::forget(const Layout* layout) {
    const std::unique_ptr<const Layout> owned(layout);
    if (const auto found = layouts_.find(key_of(layout->definition()));
        found != layouts_.end() && found->second == layout) {
        layouts_.erase(found);
    }
    handles_.release(layout->handle());
}

}  // namespace weir::ipfix
