#pragma once

#include <optional>

#include "core/time.hpp"
#include "record/column.hpp"

namespace weir::record {

enum class Edge : u8 { start, end };

/// The edge of a flow that an absolute time element, such as flowEndSeconds, stands for.
std::optional<Edge> edge_of(ipfix::ElementId element);

/// The same for one that counts from the exporter's start or from the Export Time.
std::optional<Edge> relative_edge_of(ipfix::ElementId element);

/// A time in UNIX milliseconds, from whichever form the exporter chose.
class TimeColumn {
public:
    /// What `read` gives for an uptime whose exporter has not said when it started.
    static constexpr Millis unknown = 0;

    /// When the flow started or ended. Nothing if the layout does not say.
    static std::optional<TimeColumn> bind(Edge edge, const ipfix::Layout& layout);
    /// A field of one of the dateTime types. Nothing if it is null or of another type.
    static std::optional<TimeColumn> bind(const ipfix::Field* field);

    /// Like the first, but of several forms it takes the most precise.
    static std::optional<TimeColumn> bind_finest(Edge edge, const ipfix::Layout& layout);

    void read(const Batch& batch, Selection selection, Millis* out) const;
    void read_nanoseconds(const Batch& batch, Selection selection, u64* out) const;

    const ipfix::Field& field() const { return raw_.field(); }

private:
    enum class Form : u8 { milliseconds, seconds, ntp_micro, ntp_nano, before_export, uptime };

    TimeColumn(Form form, const NumberColumn& raw) : form_(form), raw_(raw) {}

    void resolve_uptimes(const Batch& batch, Selection selection, Millis* out) const;

    Form form_;
    NumberColumn raw_;
    std::optional<NumberColumn> boot_time_;  // for exporters that put it in each record
};

}  // namespace weir::record
