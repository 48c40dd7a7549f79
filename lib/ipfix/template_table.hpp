#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "core/search.hpp"
#include "core/time.hpp"
#include "ipfix/id_hints.hpp"
#include "ipfix/layout.hpp"

namespace weir::ipfix {

struct Template {
    u16 id = 0;
    LayoutPtr received;  // how its records arrive
    LayoutPtr layout;    // what they are as IPFIX; the same, unless they are converted
    Millis refreshed = 0;
    u64 flow_keys = 0;  // as the exporter's Flow Keys record says
    u64 number = 0;     // among all that its table has had
};

/// The templates of one Transport Session and Observation Domain.
class TemplateTable {
public:
    const Template* find(u16 id) const {
        const std::size_t hint = hints_[id];
        return hint < templates_.size() && templates_[hint].id == id ? &templates_[hint]
                                                                     : search(id);
    }

    const Layout* layout_of(u16 id) const {
        const Template* found = find(id);
        return found == nullptr ? nullptr : found->layout.get();
    }

    void define(Template fresh) {
        fresh.number = ++latest_number_;
        const auto at = std::ranges::lower_bound(templates_, fresh.id, {}, &Template::id);
        if (at != templates_.end() && at->id == fresh.id) {
            *at = std::move(fresh);
        } else {
            templates_.insert(at, std::move(fresh));
        }
        renew_hints();
    }

    /// The template must be there.
    void refresh(u16 id, Millis now) {
        std::ranges::lower_bound(templates_, id, {}, &Template::id)->refreshed = now;
    }

    void set_flow_keys(u16 id, u64 flow_keys) {
        if (find(id) != nullptr) {
            std::ranges::lower_bound(templates_, id, {}, &Template::id)->flow_keys = flow_keys;
        }
    }

    /// Returns how many it removed.
    template <class Predicate>
    std::size_t erase_if(const Predicate& doomed) {
        const std::size_t count = std::erase_if(templates_, doomed);
        renew_hints();
        return count;
    }

    std::size_t field_count() const {
        std::size_t count = 0;
        for (const Template& each : templates_) {
            count += each.received->fields().size();
        }
        return count;
    }

    std::span<const Template> all() const { return templates_; }
    u64 latest_number() const { return latest_number_; }

private:
    [[gnu::noinline]] const Template* search(u16 id) const {
        const auto found = first_not_below(templates_, id, &Template::id);
        return found != templates_.end() && found->id == id ? &*found : nullptr;
    }

    /// For the first few templates of flows, as a flood of templates must not take quadratic time.
    void renew_hints() {
        for (std::size_t place = std::min<std::size_t>(templates_.size(), 16); place-- > 0;) {
            if (!templates_[place].layout->is_options()) {
                hints_.set(templates_[place].id, place);
            }
        }
    }

    std::vector<Template> templates_;  // sorted by id
    IdHints hints_;
    u64 latest_number_ = 0;
};

}  // namespace weir::ipfix
