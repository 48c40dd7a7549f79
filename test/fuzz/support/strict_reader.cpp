#include "test/fuzz/support/strict_reader.hpp"

#include <algorithm>
#include <string>

namespace weir::fuzz {
namespace {

using View = StrictReader::View;

constexpr std::uint32_t varies = 65535;

void demand(bool holds, const char* rule) {
    if (!holds) {
        throw InvalidIpfix(std::string("invalid IPFIX: ") + rule);
    }
}

View cut(View& rest, std::size_t size) {
    demand(size <= rest.size(), "a part overruns what holds it");
    const View part = rest.first(size);
    rest = rest.subspan(size);
    return part;
}

std::uint32_t cut_number(View& rest, std::size_t size) {
    std::uint32_t value = 0;
    for (const std::uint8_t octet : cut(rest, size)) {
        value = (value * 256) + octet;
    }
    return value;
}

std::size_t least_size(const StrictReader::Template& known) {
    std::size_t size = 0;
    for (const StrictReader::Specifier& field : known.fields) {
        size += field.length == varies ? 1 : field.length;
    }
    return size;
}

void demand_padding(View rest) {
    demand(std::ranges::count(rest, 0) == std::ssize(rest), "padding is not zero");
}

}  // namespace

void StrictReader::read(View message, std::uint64_t sender) {
    const std::size_t size = message.size();
    demand(cut_number(message, 2) == 10, "the version is not 10");
    demand(cut_number(message, 2) == size, "the message's length is wrong");
    cut(message, 4);
    const std::uint32_t sequence = cut_number(message, 4);
    Domain& domain = domains_[{sender, cut_number(message, 4)}];
    if (rules_.checks_sequence) {
        const std::uint32_t gap = sequence - domain.sequence;
        demand(gap <= excused_, "the sequence number is wrong");
        excused_ -= gap;
    }
    domain.sequence = sequence;
    while (!message.empty()) {
        const std::uint32_t id = cut_number(message, 2);
        const std::uint32_t length = cut_number(message, 2);
        demand(length > 4, "a set is empty");
        const View body = cut(message, length - 4);
        id == 2 || id == 3 ? read_templates(domain, id, body) : read_records(domain, id, body);
    }
}

void StrictReader::read_templates(Domain& domain, std::uint32_t set_id, View body) const {
    do {
        const std::uint32_t id = cut_number(body, 2);
        const std::uint32_t count = cut_number(body, 2);
        if (count == 0) {
            withdraw(domain, set_id, id);
            continue;
        }
        demand(id >= 256, "a template's id is reserved");
        Template read{.scopes = set_id == 3 ? cut_number(body, 2) : 0};
        demand(set_id == 2 || (read.scopes >= 1 && read.scopes <= count), "a scope count is wrong");
        while (read.fields.size() < count) {
            const std::uint32_t element = cut_number(body, 2);
            const std::uint32_t length = cut_number(body, 2);
            read.fields.push_back({.enterprise = element >= 0x8000 ? cut_number(body, 4) : 0,
                                   .id = element % 0x8000,
                                   .length = length});
        }
        demand(least_size(read) != 0, "a template's records are empty");
        const auto known = domain.templates.find(id);
        demand(!rules_.is_reliable || known == domain.templates.end() || known->second == read,
               "a template changes without a withdrawal");
        domain.templates[id] = std::move(read);
    } while (body.size() >= 4);
    demand_padding(body);
}

void StrictReader::withdraw(Domain& domain, std::uint32_t set_id, std::uint32_t id) const {
    demand(rules_.is_reliable, "a template is withdrawn over UDP");
    const std::size_t gone = std::erase_if(domain.templates, [&](const auto& each) {
        return (id == set_id || id == each.first) && (each.second.scopes != 0) == (set_id == 3);
    });
    demand(gone != 0 || id == set_id, "an unknown template is withdrawn");
}

void StrictReader::read_records(Domain& domain, std::uint32_t set_id, View body) {
    const auto found = domain.templates.find(set_id);
    demand(found != domain.templates.end(), "a set has no template");
    const Template& known = found->second;
    const std::size_t least = least_size(known);
    std::vector<View> values;
    do {
        values.clear();
        for (const Specifier& field : known.fields) {
            std::uint32_t length = field.length == varies ? cut_number(body, 1) : field.length;
            length = field.length == varies && length == 255 ? cut_number(body, 2) : length;
            values.push_back(cut(body, length));
        }
        ++domain.sequence;
        ++(known.scopes == 0 ? flows : options);
        if (on_flow && known.scopes == 0) {
            on_flow(known, values);
        }
    } while (body.size() >= least);
    demand_padding(body);
}

}  // namespace weir::fuzz
