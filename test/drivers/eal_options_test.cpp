#include "drivers/dpdk/eal_options.hpp"

#include <fmt/format.h>
#include <gmock/gmock.h>

namespace weir::drivers::dpdk {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;
using Arguments = std::vector<std::string>;

std::string command_for(const std::string& device, u64 hugepage_memory,
                        const Arguments& configured = {}, const Arguments& given = {}) {
    EalOptions options(configured, given);
    const config::Port port{.name = "p0", .devices = {{.devargs = device}}};
    complete(
        options, {&port, 1},
        {.first_cpu = 3, .free_hugepage_memory = hugepage_memory, .memory_per_lcore = 32 << 20});
    return fmt::format(" {} ", fmt::join(options.arguments(), " "));
}

TEST(EalOptions, VirtualPortsNeedNoHugepagesAndTouchNoCard) {
    EXPECT_THAT(command_for("net_null0", 0),
                AllOf(HasSubstr(" --no-huge "), HasSubstr(" -m 128 "), HasSubstr(" --no-pci "),
                      HasSubstr(" --vdev=net_null0 "), HasSubstr(" --lcores=0@3 ")));
    EXPECT_THAT(command_for("net_null0", 1 << 30),
                AllOf(HasSubstr("--in-memory"), Not(HasSubstr("--no-huge"))));
}

TEST(EalOptions, TheRingOfAfPacketFitsThePort) {
    const auto device_of = [](const config::Port& port) {
        EalOptions options({}, {});
        complete(options, {&port, 1}, {});
        return fmt::format("{} ", fmt::join(options.arguments(), " "));
    };
    EXPECT_THAT(device_of({.devices = {{.devargs = "net_af_packet0"}}}),
                HasSubstr("packet0,framecnt=8192 "));
    EXPECT_THAT(
        device_of({.devices = {{.devargs = "net_af_packet0"}}, .mtu = 9000, .rx_descriptors = 256}),
        HasSubstr("packet0,framesz=9216,blocksz=36864,framecnt=512 "));
    EXPECT_THAT(device_of({.devices = {{.devargs = "net_af_packet0,framecnt=64"}}}),
                HasSubstr("packet0,framecnt=64 "));
}

TEST(EalOptions, OnlyNamedCardsAreAllowed) {
    EXPECT_THAT(command_for("0000:3b:00.0", 1 << 30), HasSubstr(" -a 0000:3b:00.0 "));
    EXPECT_THROW(command_for("0000:3b:00.0", 1 << 30, {}, {"--allow=0000:3b:00.1"}), ConfigError);
}

TEST(EalOptions, ACardWithoutHugepagesGetsTheAmountAndTheCommand) {
    EXPECT_THAT([] { command_for("0000:3b:00.0", 2 << 20, {"-l", "2-9"}); },
                testing::ThrowsMessage<Failure>(
                    AllOf(HasSubstr("need 320 MiB of hugepages, and 2 MiB are free"),
                          HasSubstr("dpdk-hugepages.py -p 2M --setup 320M"))));
}

TEST(EalOptions, TheCommandLineWinsUnderAnyName) {
    EXPECT_THAT(command_for("net_null0", 0, {"-l", "2-9", "-n", "4"}, {"--lcores", "(0-1)@5"}),
                AllOf(HasSubstr(" --lcores=(0-1)@5 "), HasSubstr(" -n 4 "), Not(HasSubstr("2-9"))));
}

TEST(EalOptions, MemoryByNodeIsTakenUnderBothOfItsNames) {
    for (const char* name : {"--socket-mem", "--numa-mem"}) {
        EXPECT_THAT(command_for("0000:3b:00.0", 0, {"-m", "64"}, {name, "0,512"}),
                    AllOf(HasSubstr(fmt::format(" {}=0,512 ", numa_option("mem"))),
                          Not(HasSubstr(" -m "))));
    }
}

TEST(EalOptions, CountsLcoresInEveryNotation) {
    EXPECT_EQ(EalOptions(Arguments{"-l1,4-6"}, {}).lcore_bound(), 4U);
    EXPECT_EQ(EalOptions(Arguments{"-c", "0xf1"}, {}).lcore_bound(), 5U);
    EXPECT_EQ(EalOptions(Arguments{"--lcores=(0-2)@7,3@8"}, {}).lcore_bound(), 4U);
}

}  // namespace
}  // namespace weir::drivers::dpdk
