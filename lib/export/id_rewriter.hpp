#pragma once

#include <span>

#include "export/stream.hpp"
#include "ipfix/layout.hpp"

namespace weir::exporting {

/// Translates the template and domain ids that stand inside records: in structured data (RFC 6313)
/// and in the scopes of options records (RFC 6183 section 5.3.2.1).
class IdRewriter {
public:
    static bool is_needed(const ipfix::Layout& layout);

    IdRewriter(Stream& stream, OutputState& output, std::span<u8> record,
               const record::Envelope& envelope)
        : stream_(stream), output_(output), record_(record), envelope_(envelope) {}

    /// Rewrites the record in place, and announces the templates that it names.
    void rewrite(const ipfix::Layout& layout);

    /// Whether the lists hold times that count from the Export Time.
    bool has_nested_deltas() const { return has_nested_deltas_; }

    /// The template that an options record is about.
    struct Subject {
        u16 incoming_id;
        u16 id;
    };
    const std::optional<Subject>& subject() const { return subject_; }

private:
    void rewrite_scope(const ipfix::Field& field, Bytes value);
    void rewrite_list(ipfix::Type type, Bytes list, unsigned depth);
    const ipfix::Layout* rewrite_template_id(Bytes value, bool in_list);
    void overwrite(Bytes value, u64 number);

    Stream& stream_;
    OutputState& output_;
    std::span<u8> record_;
    const record::Envelope& envelope_;
    std::optional<Subject> subject_;
    bool has_nested_deltas_ = false;
};

}  // namespace weir::exporting
