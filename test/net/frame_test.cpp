#include "net/frame.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <tuple>

#include "net/checksum.hpp"
#include "net/frame_builder.hpp"
#include "test/support/random.hpp"

namespace weir::net {
namespace {

std::vector<u8> frame_of(std::string_view from, std::string_view to, Bytes payload) {
    const FrameBuilder builder({}, {}, Endpoint::parse(from, 1), Endpoint::parse(to, 2));
    std::vector<u8> frame(builder.header_size());
    append_bytes(frame, payload);
    builder.finish(frame.data(), static_cast<u16>(payload.size()));
    return frame;
}

std::vector<u8> v4_frame(Bytes payload) {
    return frame_of("192.0.2.1", "192.0.2.2", payload);
}

std::vector<u8> v6_frame(Bytes payload) {
    return frame_of("[2001:db8::1]", "[2001:db8::2]", payload);
}

TEST(Checksum, EveryKernelAgreesWithRfc1071) {
    test::Random random(1);
    for (const std::size_t size : {0, 1, 2, 3, 31, 32, 33, 63, 64, 65, 127, 1399, 1400, 65535}) {
        for (const auto& octets : {random.octets(size), std::vector<u8>(size, 0xFF)}) {
            u32 expected = 0;
            for (std::size_t at = 0; at < size; ++at) {
                expected += u32{octets[at]} << (at % 2 * 8);
                expected = (expected & 0xFFFF) + (expected >> 16);
            }
            for (std::size_t shift = 0; shift < cache_line; ++shift) {
                std::vector<u8> shifted(shift, 1);
                append_bytes(shifted, octets);
                for (const SumKernel kernel : sum_kernels()) {
                    EXPECT_EQ(fold_sum(kernel(Bytes(shifted).subspan(shift))), expected) << size;
                }
            }
        }
    }
}

TEST(Frame, WhatIsBuiltParsesAndAnyFlippedPayloadBitIsCaught) {
    test::Random random(2);
    for (int round = 0; round < 200; ++round) {
        const std::vector<u8> payload = random.octets(1 + random.below(1500));
        std::vector<u8> frame = round % 2 == 0 ? v4_frame(payload) : v6_frame(payload);
        UdpDatagram udp;
        ASSERT_EQ(parse_udp(Link::ethernet, frame, udp), Verdict::udp);
        EXPECT_TRUE(std::ranges::equal(udp.payload, payload));
        EXPECT_EQ(udp.destination.text(), round % 2 == 0 ? "192.0.2.2:2" : "[2001:db8::2]:2");
        EXPECT_TRUE(ip_checksum_is_valid(udp) && udp_checksum_is_valid(udp));
        frame[frame.size() - 1 - random.below(payload.size())] ^= 1 << random.below(8);
        EXPECT_FALSE(udp_checksum_is_valid(udp));
    }
}

TEST(Checksum, FoldingCarriesEveryBit) {
    test::Random random(3);
    for (int round = 0; round < 10'000; ++round) {
        u64 sum = 0;
        for (int part = 0; part < 4; ++part) {
            sum = sum << 16 |
                  std::array<u64, 4>{0, 1, 0xFFFF, random.below(1 << 16)}[random.below(4)];
        }
        ASSERT_EQ(fold_sum(sum), sum == 0 ? 0 : ((sum - 1) % 0xFFFF) + 1) << sum;
    }
}

TEST(Frame, TheQuickParserAgreesWithTheGeneralOne) {
    test::Random random(4);
    const auto parsed = [](const auto& parse, Bytes frame) {
        UdpDatagram udp;
        const Verdict verdict = parse(Link::ethernet, frame, udp);
        udp = verdict == Verdict::udp ? udp : UdpDatagram();
        return std::tuple(verdict, udp.source.text(), udp.destination.text(),
                          static_cast<const void*>(udp.ip_header),
                          static_cast<const void*>(udp.payload.data()), udp.payload.size());
    };
    for (int round = 0; round < 20'000; ++round) {
        std::vector<u8> frame = v4_frame(random.octets(random.below(30)));
        for (u64 tags = random.below(3); tags > 0; --tags) {
            frame.insert(frame.begin() + 12, {0x81, 0x00, 0, 2});
        }
        frame[12 + random.below(30)] ^= 1 << random.below(12);
        frame.resize(frame.size() + random.below(8) - 2);
        ASSERT_EQ(parsed(parse_udp, frame), parsed(parse_any_udp, frame)) << round;
    }
}

TEST(Frame, NoCutFramePassesForADatagram) {
    for (const auto& frame : {v4_frame(as_bytes("payload")), v6_frame(as_bytes("payload"))}) {
        for (std::size_t size = 0; size < frame.size(); ++size) {
            const std::vector<u8> cut(frame.data(), frame.data() + size);
            UdpDatagram udp;
            EXPECT_EQ(parse_udp(Link::ethernet, cut, udp),
                      size < 14 ? Verdict::other : Verdict::truncated);
        }
    }
}

TEST(Frame, SkipsVlanTagsAndIgnoresEthernetPadding) {
    std::vector<u8> frame = v4_frame(as_bytes("x"));
    frame.insert(frame.begin() + 12, {0x88, 0xA8, 0, 1, 0x81, 0x00, 0, 2});
    frame.resize(68);
    UdpDatagram udp;
    ASSERT_EQ(parse_udp(Link::ethernet, frame, udp), Verdict::udp);
    EXPECT_EQ(as_text(udp.payload), "x");
}

TEST(Frame, ATaggedFrameIsThePlainOneWithATag) {
    for (const char* address : {"192.0.2.1", "[2001:db8::1]"}) {
        const Endpoint end = Endpoint::parse(address, 4739);
        const auto build = [&](u16 vlan) {
            const FrameBuilder builder({.vlan = vlan}, end, end);
            std::vector<u8> frame(builder.header_size() + 5, 7);
            builder.finish(frame.data(), 5);
            return frame;
        };
        std::vector<u8> expected = build(0);
        expected.insert(expected.begin() + 12, {0x81, 0x00, 0x0F, 0xFE});
        EXPECT_EQ(build(4094), expected);
    }
}

TEST(Frame, ACardCanCompleteTheChecksum) {
    for (const char* address : {"192.0.2.1", "[2001:db8::1]"}) {
        const Endpoint end = Endpoint::parse(address, 4739);
        const FrameBuilder builder({.vlan = 7}, end, end);
        std::vector<u8> whole(builder.header_size() + 33, 0xAB);
        std::vector<u8> by_card = whole;
        builder.finish(whole.data(), 33);
        builder.finish_for_card(by_card.data(), 33, builder.source());
        const std::span segment = std::span(by_card).last(udp_header_size + 33);
        store_raw(&segment[6], static_cast<u16>(~fold_sum(partial_sum(segment))));
        EXPECT_EQ(by_card, whole);
    }
}

TEST(Frame, AFirstFragmentIsNoDatagram) {
    std::vector<u8> frame = v4_frame(as_bytes("12345678"));
    frame[20] = 0x20;
    UdpDatagram udp;
    EXPECT_EQ(parse_udp(Link::ethernet, frame, udp), Verdict::fragment);
}

TEST(Frame, AZeroChecksumIsForIpv4Only) {
    for (auto frame : {v4_frame({}), v6_frame({})}) {
        store16(&frame[frame.size() - 2], 0);
        UdpDatagram udp;
        ASSERT_EQ(parse_udp(Link::ethernet, frame, udp), Verdict::udp);
        EXPECT_EQ(udp_checksum_is_valid(udp), udp.source.address.is_v4());
    }
}

}  // namespace
}  // namespace weir::net
