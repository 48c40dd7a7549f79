#pragma once

#include <span>
#include <string>
#include <vector>

#include "format/columns/digits.hpp"
#include "format/json/json_writer.hpp"

namespace weir::format {

/// Writes whole records as the lines of `JsonWriter`. For each layout it decides once how each
/// member is written, and leaves to that writer what is no number, address or time.
class JsonLineWriter : Pinned {
public:
    explicit JsonLineWriter(const ipfix::Registry& registry) : plain_(registry) {}

    /// Appends a line for each record, and returns their sizes, which last until the next call.
    std::span<const u32> write(const record::Batch& batch, std::vector<u8>& out,
                               bool has_line_ends = true);

private:
    enum class Form : u8 {
        unsigned8,
        unsigned16,
        unsigned32,
        unsigned64,
        unsigned_any,
        ipv4,
        ipv6,
        seconds,
        milliseconds,
        microseconds,
        nanoseconds,
        plain,
    };

    /// Nearly all keys fit, and are copied in one piece.
    static constexpr std::size_t key_room = 48;

    struct Member {
        std::array<u8, key_room> key{};  // with the comma before it
        u8 key_size = 0;
        Form form = Form::plain;
        u16 offset = 0;
        const ipfix::Field* field = nullptr;  // null if it is always at `offset`
    };

    struct Binding {
        std::vector<Member> members;
        std::size_t room = 0;  // for a line, without its plain members
    };

    /// The members that start with '@'.
    struct Head {
        std::array<u8, 160> text{};
        std::size_t size = 0;
    };

    static Form form_of(const ipfix::Field& field);
    std::unique_ptr<Binding> bind(const ipfix::Layout& layout);
    Head head_of(const record::Envelope& envelope, bool is_options);
    u8* write_value(u8* at, Form form, const u8* value, std::size_t length);
    template <unsigned Places>
    u8* write_time(u8* at, u64 ticks);

    JsonWriter plain_;
    SlotMap<Binding> bindings_;
    digits::TimeWriter times_;
    digits::TimeWriter export_times_;
    std::string member_;
    record::PerRecord<u32> sizes_{};
};

}  // namespace weir::format
