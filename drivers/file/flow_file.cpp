#include "drivers/file/flow_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <ranges>
#include <span>
#include <string>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/file/capture_file.hpp"
#include "drivers/file/file_clock.hpp"
#include "ipfix/wire.hpp"

namespace weir::drivers::file {
namespace {

using ipfix::message_length;

constexpr std::string_view read_that_far =
    "is damaged or cut short, and is read only up to the damage: ";

/// Every UDP datagram of a capture, whatever its port and checksums.
class CaptureFlows final : public FlowFile {
public:
    CaptureFlows(std::unique_ptr<InputStream> input, const std::filesystem::path& path,
                 FileContext& shared)
        : FlowFile(std::move(input), path, shared),
          reader_(Stream(stream().as_stdio()), path),
          frames_(context.frames ? *context.frames : context.frames.emplace(context.group)) {}

    std::optional<collect::Datagram> next() override {
        while (const std::optional<CaptureReader::Frame> frame = reader_.next()) {
            clock_ = std::max(clock_, frame->time);
            net::UdpDatagram udp;
            if (frames_.read(reader_.link(), frame->octets, clock_, udp,
                             [](auto&) { return true; }) != FrameReader::Result::nothing) {
                return collect::Datagram{.payload = udp.payload,
                                         .source = udp.source,
                                         .local_port = udp.destination.port,
                                         .time = frame->time};
            }
            if (frame->is_cut) {
                explain_cut(frame->octets);
            }
        }
        if (const std::string& damage =
                stream().damage().empty() ? reader_.damage() : stream().damage();
            !damage.empty()) {
            report_damage(std::string(read_that_far) + damage);
        }
        return std::nullopt;
    }

private:
    /// `truncated_frames` counts them, but cannot tell why.
    void explain_cut(Bytes frame) {
        if (net::UdpDatagram udp;
            !has_explained_cut_ &&
            net::parse_udp(reader_.link(), frame, udp) == net::Verdict::truncated) {
            has_explained_cut_ = true;
            log::warning(fmt::format(
                "{} was captured with a snap length of {} octets, and datagrams in longer frames "
                "are lost; capture whole frames, as with 'tcpdump -s 0'",
                quote(path().string()), frame.size()));
        }
    }

    CaptureReader reader_;
    FrameReader& frames_;
    Millis clock_ = 0;
    bool has_explained_cut_ = false;
};

/// Messages back to back (RFC 5655).
class IpfixFlows final : public FlowFile {
public:
    static constexpr std::size_t lookahead = 256 << 10;
    static constexpr std::size_t in_sight = (2 * ipfix::largest_message) + 2;

    IpfixFlows(std::unique_ptr<InputStream> input, const std::filesystem::path& path,
               u32 connection, FileContext& shared)
        : FlowFile(std::move(input), path, shared),
          connection_(connection),
          buffer_(4 * lookahead) {}

    std::optional<collect::Datagram> next() override {
        refill();
        std::size_t length = message_length(rest_);
        if (length == 0 || (!leads_on(rest_, length) && hides_a_start(rest_.first(length))))
            [[unlikely]] {
            length = resume();
        }
        if (length == 0) {
            return std::nullopt;
        }
        // No more than is always in sight, so that the time does not depend on how the reads fell.
        const u32 time = clock_.read(rest_.first(std::min(rest_.size(), in_sight)));
        const Bytes message = rest_.first(length);
        const bool is_chosen = position_ >= stream().chosen_from();
        skip(length);
        return collect::Datagram{.payload = message,
                                 .connection = connection_,
                                 .is_reliable = true,
                                 .has_sender = false,
                                 .is_out_of_range = !is_chosen,
                                 .time = time * second};
    }

    const runtime::ReceiveBuffer::Hold* hold() const override { return &buffer_.hold(); }

    /// Whether some messages start within the first octets of a file.
    static bool has_messages(Bytes start) {
        for (; !start.empty(); start = start.subspan(1)) {
            if (const std::size_t length = message_length(start);
                length != 0 && leads_on(start, length) && has_whole_sets(start.first(length))) {
                return true;
            }
        }
        return false;
    }

private:
    /// Whether another message follows, or the end of the file.
    static bool leads_on(Bytes octets, std::size_t length) {
        return length == octets.size() ||
               (length + 2 <= octets.size() && load16(&octets[length]) == ipfix::version);
    }

    /// Records hold the version's two octets often enough, but hardly before sets that add up.
    static bool has_whole_sets(Bytes message) {
        Bytes rest = message.subspan(ipfix::header_size);
        while (rest.size() >= ipfix::set_header_size && load16(&rest[2]) > ipfix::set_header_size &&
               load16(&rest[2]) <= rest.size()) {
            rest = rest.subspan(load16(&rest[2]));
        }
        return rest.empty() && message.size() > ipfix::header_size;
    }

    bool is_start(std::size_t at) const {
        const Bytes from = rest_.subspan(at);
        const std::size_t length = message_length(from);
        return length != 0 && leads_on(from, length) && has_whole_sets(from.first(length));
    }

    /// A message that was cut short would take the start of the next for its own records.
    bool hides_a_start(Bytes message) const {
        return std::ranges::any_of(std::views::iota(std::size_t{1}, message.size()),
                                   [this](std::size_t at) { return is_start(at); });
    }

    /// RFC 5655 section 10.3. Returns the length of the next message, or 0 at the end.
    std::size_t resume() {
        const u64 damaged_at = position_;
        while (!rest_.empty() && (position_ == damaged_at || !is_start(0))) {
            skip(1);
            refill();
        }
        context.skipped += position_ - damaged_at;
        if (rest_.empty() && (position_ != damaged_at || !stream().damage().empty())) {
            report_damage(std::string(read_that_far) +
                          (stream().damage().empty()
                               ? fmt::format("no whole IPFIX message at octet {}", damaged_at)
                               : stream().damage()));
        } else if (!rest_.empty()) {
            report_damage(
                fmt::format("is damaged: no whole IPFIX message at octet {}; reading resumes at {}",
                            damaged_at, position_));
        }
        return message_length(rest_);
    }

    void skip(std::size_t size) {
        rest_ = rest_.subspan(size);
        position_ += size;
    }

    /// Keeps two of the largest messages in sight, so that the end of the buffer is that of the
    /// file.
    void refill() {
        if (rest_.size() > in_sight || has_ended_) {
            return;
        }
        buffer_.take(buffer_.unread().size() - rest_.size());
        while (buffer_.unread().size() < lookahead && !has_ended_) {
            const std::size_t got = stream().read(buffer_.room(lookahead));
            has_ended_ = got == 0;
            buffer_.fill(got);
        }
        rest_ = buffer_.unread();
    }

    u32 connection_;
    runtime::ReceiveBuffer buffer_;
    Bytes rest_;  // the end of its unread octets
    u64 position_ = 0;
    bool has_ended_ = false;
    FileClock clock_;
};

bool is_capture(Bytes start) {
    constexpr std::array<u32, 4> magics{0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34, 0x0A0D0D0A};
    return start.size() >= 4 && std::ranges::any_of(magics, [&](u32 magic) {
               return magic == load32(start.data()) || magic == load_raw<u32>(start.data());
           });
}

}  // namespace

bool FlowFile::holds_ipfix(InputStream& stream) {
    // No capture starts with a zero, and every IPFIX message does. An empty file has no messages.
    const Bytes start = stream.peek(4);
    return start.empty() || start.front() == 0 ||
           (!is_capture(start) && IpfixFlows::has_messages(stream.peek(IpfixFlows::lookahead)));
}

std::unique_ptr<FlowFile> FlowFile::open(std::unique_ptr<InputStream> stream,
                                         const std::filesystem::path& path, u32 connection,
                                         FileContext& context) {
    if (holds_ipfix(*stream)) {
        return std::make_unique<IpfixFlows>(std::move(stream), path, connection, context);
    }
    return std::make_unique<CaptureFlows>(std::move(stream), path, context);
}

void FlowFile::report_damage(std::string_view what) {
    if (!std::exchange(is_damaged_, true)) {
        ++context.damaged;
        if (!context.is_quiet) {
            log::warning(fmt::format("{} {}", quote(path_.string()), what));
        }
    }
}

}  // namespace weir::drivers::file
