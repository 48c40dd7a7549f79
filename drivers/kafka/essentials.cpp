#include "drivers/kafka/essentials.hpp"

#include <algorithm>
#include <array>
#include <ranges>

#include "ipfix/iana.hpp"
#include "record/origin_report.hpp"

namespace weir::drivers::kafka {
namespace {

bool is_origin(const Essentials::Entry& entry) {
    return record::is_plain_origin_report(*entry.layout);
}

}  // namespace

bool Essentials::include(const ipfix::Layout& layout) {
    return record::is_plain_origin_report(layout) ||
           std::ranges::any_of(layout.fields(), [](const ipfix::Field& field) {
               constexpr std::array others{ie::systemInitTimeMilliseconds, ie::templateId,
                                           ie::commonPropertiesId, ie::informationElementDataType,
                                           ie::exporterCertificate};
               return record::SamplingFields::concerns(field.element) ||
                      std::ranges::count(others, field.element) != 0;
           });
}

void Essentials::follow(const ipfix::TemplateTable& templates) {
    const auto is_gone = [&](u64 id) {
        const ipfix::Template* found = templates.find(static_cast<u16>(id));
        return found == nullptr || found->number > latest_template_;
    };
    cache_.erase_if([&](const Entry& entry) {
        return is_gone(entry.template_id) || is_gone(entry.subject().value_or(entry.template_id));
    });
    latest_template_ = templates.latest_number();
}

void Essentials::put(const ipfix::Layout& layout, u16 template_id, Bytes record) {
    if (record::is_plain_origin_report(layout)) {
        cache_.erase_if(is_origin);
    }
    cache_.put(layout, template_id, record);
}

std::vector<const Essentials::Entry*> Essentials::choose() const {
    constexpr std::size_t most_octets = 16 << 10;
    std::vector<const Entry*> chosen;
    std::size_t octets = 0;
    for (const Entry& entry : std::views::reverse(cache_.entries())) {
        octets += entry.record.size();
        if (octets <= most_octets || is_origin(entry)) {
            chosen.push_back(&entry);
        }
    }
    std::ranges::reverse(chosen);
    std::ranges::stable_partition(chosen, [](const Entry* entry) { return is_origin(*entry); });
    return chosen;
}

}  // namespace weir::drivers::kafka
