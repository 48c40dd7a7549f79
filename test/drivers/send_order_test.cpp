#include "drivers/socket/send_order.hpp"

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "test/support/random.hpp"

namespace weir::drivers::socket {
namespace {

std::vector<format::Piece> random_pieces(test::Random& random) {
    std::vector<format::Piece> pieces(1 + random.below(300));
    const u64 sizes = 1 + random.below(4);
    const u64 senders = 1 + random.below(2);
    for (format::Piece& piece : pieces) {
        piece.size = static_cast<u32>(1400 - (100 * random.below(sizes)));
        piece.domain = static_cast<u32>(random.below(20));
        piece.sender = net::Address::v4(static_cast<u32>(random.below(senders)));
        piece.templates = random.below(100) == 0 ? 1 : 0;
    }
    return pieces;
}

TEST(SendOrder, SendsEachOnceAndInTheOrderThatACollectorNeeds) {
    test::Random random(1);
    SendOrder arranger;
    for (int round = 0; round < 300; ++round) {
        const std::vector<format::Piece> pieces = random_pieces(random);
        std::set<u32> sent;
        std::map<u64, u32> latest;
        for (const SendOrder::Datagram& each : arranger.arrange(pieces)) {
            const format::Piece& piece = pieces[each.piece];
            ASSERT_LE(std::exchange(latest[piece.stream()], each.piece), each.piece);
            u32 offset = 0;
            for (u32 earlier = 0; earlier < each.piece; offset += pieces[earlier++].size) {
                ASSERT_TRUE(!pieces[earlier].has_context() || sent.contains(earlier)) << round;
            }
            ASSERT_EQ(each.offset, offset);
            sent.insert(each.piece);
        }
        ASSERT_EQ(sent.size(), pieces.size());
    }
}

TEST(SendOrder, TheKernelCutsSegmentsWhereTheDatagramsEnd) {
    test::Random random(2);
    SendOrder arranger;
    std::size_t datagrams = 0;
    std::size_t calls = 0;
    for (int round = 0; round < 300; ++round) {
        const std::vector<format::Piece> pieces = random_pieces(random);
        datagrams += pieces.size();
        for (auto rest = arranger.arrange(pieces); !rest.empty(); ++calls) {
            const auto segments = rest.first(rest.front().segments);
            const format::Piece& first = pieces[rest.front().piece];
            std::size_t octets = 0;
            for (const SendOrder::Datagram& each : segments) {
                const format::Piece& piece = pieces[each.piece];
                ASSERT_TRUE(piece.sender == first.sender);
                ASSERT_TRUE(&each == &segments.back() ? piece.size <= first.size
                                                      : piece.size == first.size);
                octets += piece.size;
            }
            ASSERT_LE(octets, SendOrder::most_octets);
            rest = rest.subspan(segments.size());
        }
    }
    EXPECT_LT(3 * calls, datagrams);
}

}  // namespace
}  // namespace weir::drivers::socket
