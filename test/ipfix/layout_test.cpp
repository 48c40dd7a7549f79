#include "ipfix/layout.hpp"

#include <gtest/gtest.h>

#include "ipfix/iana.hpp"
#include "test/support/batches.hpp"

namespace weir::ipfix {
namespace {

using test::field;

TEST(Registry, KnowsIanaAndItsReverse) {
    const Registry& registry = test::registry();
    EXPECT_EQ(registry.names().size(), 2 * 502U);
    EXPECT_EQ(registry.type_of({.id = 484}), Type::basic_list);
    EXPECT_EQ(registry.name_of({.enterprise = 29305, .id = 1}), "reverseOctetDeltaCount");
    EXPECT_EQ(registry.name_of({.enterprise = 9, .id = 12235}), "9/12235");
}

TEST(Layout, EqualTemplatesShareOneForAsLongAsItIsUsed) {
    test::TestWorker worker;
    LayoutPtr first = worker.layout({field("octetDeltaCount")});
    EXPECT_EQ(worker.layout({field("octetDeltaCount")}), first);
    EXPECT_NE(worker.layout({field("octetDeltaCount")}, 1), first);
    EXPECT_NE(worker.layout({field("octetDeltaCount", 4)}), first);
    const Handle old = std::exchange(first, nullptr)->handle();
    EXPECT_EQ(worker.layouts.size(), 0U);
    const Handle fresh = worker.layout({field("packetDeltaCount")})->handle();
    EXPECT_EQ(fresh.slot, old.slot);
    EXPECT_NE(fresh.serial, old.serial);
}

TEST(Layout, BindingsOfDeadLayoutsDoNotKeepOneAnotherAlive) {
    test::TestWorker worker;
    SlotMap<LayoutPtr> derived;
    LayoutPtr received;
    for (u16 id = 1; id <= 1000; ++id) {
        received = worker.layout({{.element = {9, id}, .length = 1}});
        derived.get(received->handle(), [&] {
            return std::make_unique<LayoutPtr>(worker.layout({{.element = {9, id}, .length = 2}}));
        });
    }
    EXPECT_LT(worker.layouts.size(), 10U);
}

TEST(Layout, FindsFieldsBehindBothLengthPrefixes) {
    test::TestWorker worker;
    const LayoutPtr layout = worker.layout({field("interfaceName"), field("protocolIdentifier"),
                                            field("9/1"), field("bgpSourceAsNumber", 3)});
    const test::Octets record =
        test::encode(*layout, {test::text("eth0"), {6}, test::Octets(300, 7), test::number(70000)});
    EXPECT_EQ(load_uint(layout->value(record.data(), *layout->find(ie::bgpSourceAsNumber))),
              70000U);
    EXPECT_EQ(layout->measure(record), record.size());
    for (std::size_t size = 0; size < record.size(); ++size) {
        EXPECT_EQ(layout->measure(Bytes(record).first(size)), 0U);
    }
}

TEST(Layout, AFieldOfTheWrongLengthIsAbsent) {
    test::TestWorker worker;
    EXPECT_EQ(worker.layout({field("sourceIPv4Address", 2)})->find(ie::sourceIPv4Address), nullptr);
}

TEST(Wire, NtpTimesRunPast2036) {
    EXPECT_EQ(ntp_to_nanoseconds((u64{2'208'988'801} << 32) + 0x80000000), 1'500'000'000U);
    EXPECT_EQ(ntp_to_nanoseconds(u64{1} << 32), 2'085'978'497'000'000'000U);
}

}  // namespace
}  // namespace weir::ipfix
