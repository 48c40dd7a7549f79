// ARP, ICMP and neighbour discovery. Each part is an octet that moves the clock and, if it is even,
// asks for right checksums, and a frame.
#include "net/host_stack.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

constexpr net::Mac own_mac{{2, 0, 0, 0, 0, 1}};

/// RFC 1071, an octet at a time.
void store_checksum(std::span<u8> covered, std::size_t at, Bytes addresses = {}, u64 sum = 0) {
    covered[at] = covered[at + 1] = 0;
    for (const Bytes part : {addresses, Bytes(covered)}) {
        for (std::size_t index = 0; index < part.size(); ++index) {
            sum += index % 2 == 0 ? part[index] * 256 : part[index];
        }
    }
    while (sum > 0xFFFF) {
        sum = (sum & 0xFFFF) + (sum >> 16);
    }
    store16(&covered[at], static_cast<u16>(~sum));
}

Octets with_checksums(Octets frame) {
    if (frame.size() < 42) {
        return frame;
    }
    const std::span<u8> ip = std::span(frame).subspan(load16(&frame[12]) == 0x8100 ? 18 : 14);
    const u16 type = load16(ip.data() - 2);
    if (type == 0x0800) {
        const std::size_t head = ip[0] % 16 * std::size_t{4};
        if (const std::size_t size = load16(&ip[2]);
            head >= 20 && head + 4 <= size && size <= ip.size()) {
            store_checksum(ip.first(head), 10);
            store_checksum(ip.first(size).subspan(head), 2);
        }
    } else if (type == 0x86DD && ip.size() >= 48) {
        const std::size_t head = ip[6] == 0 ? 48 + (ip[41] * std::size_t{8}) : 40;
        if (const std::size_t size = 40 + load16(&ip[4]); head + 4 <= size && size <= ip.size()) {
            store_checksum(ip.first(size).subspan(head), 2, ip.subspan(8, 32), 58 + size - head);
        }
    }
    return frame;
}

class CheckingOwner final : public net::HostStack::Owner {
public:
    void send(Octets frame) override {
        require(frame.size() >= 60 && net::load_mac(&frame[6]) == own_mac, "a frame is our own");
        require(frame == with_checksums(frame), "an answer's checksums are right");
        octets += frame.size();
    }
    void warn(const std::string& message) override { check_refusal(std::runtime_error(message)); }

    std::size_t octets = 0;
};

bool run_host(Bytes input) {
    const std::array<net::OwnAddress, 2> addresses{
        {{net::Prefix::parse("192.0.2.1/24"), 0}, {net::Prefix::parse("2001:db8::1/64"), 5}}};
    const std::array<net::NextHop, 2> hops{
        {{*net::Address::parse("192.0.2.9"), 0}, {*net::Address::parse("2001:db8::9"), 5}}};
    CounterGroup counters({});
    CheckingOwner owner;
    net::HostStack stack(own_mac, addresses, 30 * second, owner, counters);
    std::ranges::for_each(hops, [&](const auto& hop) { stack.neighbors().want(hop); });
    stack.set_link(true);
    Millis now = 0;
    bool is_accepted = false;
    for (const Octets& part : parts_of(input)) {
        if (part.empty()) {
            continue;
        }
        const Octets given(part.begin() + 1, part.end());
        const Octets frame = part[0] % 2 == 0 ? with_checksums(given) : given;
        const bool is_parsed = net::parse_host_message(frame).has_value();
        is_accepted |= is_parsed;
        require(!is_parsed || net::classify_for_host(frame) != net::HostTraffic::none,
                "the quick look finds each message");
        stack.tick(now += part[0] * Millis{100});
        owner.octets = 0;
        stack.receive(frame, now);
        require(owner.octets <= (is_parsed ? std::max<std::size_t>(frame.size(), 200) : 0),
                "answers do not amplify");
        for (const net::NextHop& hop : hops) {
            require(!stack.neighbors().find(hop).value_or(own_mac).is_group(),
                    "a neighbour is one host");
        }
    }
    return is_accepted;
}

}  // namespace

Target host_target() {
    Target target{
        .name = "host", .run = run_host, .words = {std::string(part_mark)}, .rounds = 1000};
    const auto add = [&](const Octets& frame) { target.seeds.push_back(test::join({{2}, frame})); };
    for (const bool is_v4 : {true, false}) {
        const net::Ends ends{
            .link = {.from = {{2, 0, 0, 0, 0, 9}}, .to = own_mac, .vlan = is_v4 ? u16{0} : u16{5}},
            .from = *net::Address::parse(is_v4 ? "192.0.2.9" : "2001:db8::9"),
            .to = *net::Address::parse(is_v4 ? "192.0.2.1" : "2001:db8::1")};
        add(net::solicitation_frame(ends, ends.to));
        add(net::advertisement_frame(ends, true));
        const Octets failed = sample_frame(is_v4, {});
        for (const u8 type : is_v4 ? Octets{8, 3} : Octets{128, 130, 1, 2}) {
            Octets frame = net::echo_reply_frame(ends, Bytes(failed).subspan(10));
            frame[is_v4 ? 34 : 58] = type;
            add(frame);
        }
    }
    target.seeds.push_back(of_parts(target.seeds));
    return target;
}

}  // namespace weir::fuzz
