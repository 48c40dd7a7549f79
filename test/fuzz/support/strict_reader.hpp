// A reader of IPFIX by the letter of RFC 7011. It shares no code with Weir's.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <stdexcept>
#include <vector>

namespace weir::fuzz {

class InvalidIpfix : public std::logic_error {
public:
    using std::logic_error::logic_error;
};

/// Follows one Transport Session.
class StrictReader {
public:
    using View = std::span<const std::uint8_t>;

    struct Specifier {
        std::uint32_t enterprise = 0;
        std::uint32_t id = 0;
        std::uint32_t length = 0;

        bool operator==(const Specifier&) const = default;
    };

    struct Template {
        std::uint32_t scopes = 0;
        std::vector<Specifier> fields;

        bool operator==(const Template&) const = default;
    };

    struct Rules {
        bool is_reliable = false;
        bool checks_sequence = true;
    };

    explicit StrictReader(Rules rules) : rules_(rules) {}

    /// Each sender has domains of its own. Throws `InvalidIpfix`.
    void read(View message, std::uint64_t sender = 0);

    /// The sequence numbers may skip so many more records.
    void excuse(std::uint64_t records) { excused_ += records; }

    std::function<void(const Template&, const std::vector<View>& values)> on_flow;
    std::uint64_t flows = 0;
    std::uint64_t options = 0;

private:
    struct Domain {
        std::map<std::uint32_t, Template> templates;
        std::uint32_t sequence = 0;
    };

    void read_templates(Domain& domain, std::uint32_t set_id, View body) const;
    void withdraw(Domain& domain, std::uint32_t set_id, std::uint32_t id) const;
    void read_records(Domain& domain, std::uint32_t set_id, View body);

    Rules rules_;
    std::uint64_t excused_ = 0;
    std::map<std::pair<std::uint64_t, std::uint32_t>, Domain> domains_;
};

}  // namespace weir::fuzz
