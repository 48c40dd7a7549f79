#include "runtime/io/receive_buffer.hpp"

#include <gtest/gtest.h>

#include <deque>

#include "test/support/random.hpp"

namespace weir::runtime {
namespace {

TEST(ReceiveBuffer, OctetsComeOutInOrderAndStayWhileTheyAreHeld) {
    struct Taken {
        ReceiveBuffer::Hold hold;
        Bytes octets;
        std::size_t position;
    };
    test::Random random(1);
    const std::vector<u8> stream = random.octets(100'000);
    ReceiveBuffer buffer(64);
    std::deque<Taken> held;
    for (std::size_t filled = 0, taken = 0; filled + 100 < stream.size();) {
        const std::size_t more = random.below(1 + random.below(100));
        buffer.append(Bytes(stream).subspan(std::exchange(filled, filled + more), more));
        const Bytes part = buffer.take(random.below(buffer.unread().size() + 1));
        held.push_back({buffer.hold(), part, std::exchange(taken, taken + part.size())});
        for (const std::size_t kept = random.below(4); held.size() > kept; held.pop_front()) {
            const auto& [hold, octets, position] = held.front();
            ASSERT_TRUE(std::ranges::equal(octets, Bytes(stream).subspan(position, octets.size())));
        }
    }
}

}  // namespace
}  // namespace weir::runtime
