#include "drivers/dpdk/host.hpp"

#include <gmock/gmock.h>
#include <unistd.h>

#include <fstream>

namespace weir::drivers::dpdk {
namespace {

namespace fs = std::filesystem;

/// A made-up /sys, as the test machine has no cards.
class HostTest : public testing::Test {
protected:
    void TearDown() override { remove_all(root); }

    void write(const fs::path& path, std::string_view content) const {
        create_directories((root / path).parent_path());
        std::ofstream(root / path) << content << '\n';
    }

    void link(const fs::path& name, const fs::path& target) const {
        remove(root / card / name);
        create_symlink(target, root / card / name);
    }

    std::string fault() const {
        return Host(root)
            .find_fault({.devices = {{.devargs = "0000:3b:00.0,rxq_cqe_comp_en=0"}}})
            .value_or("none");
    }

    fs::path root = fs::temp_directory_path() / ("weir-host-" + std::to_string(getpid()));
    fs::path card = "sys/bus/pci/devices/0000:3b:00.0";
};

TEST_F(HostTest, LeadsFromAMissingIntelCardToAWorkingOne) {
    EXPECT_THAT(fault(), testing::HasSubstr("no PCI device 0000:3b:00.0"));
    write(card / "vendor", "0x8086");
    link("driver", "../../drivers/ice");
    EXPECT_THAT(fault(), testing::HasSubstr("dpdk-devbind.py --bind=vfio-pci 0000:3b:00.0"));
    link("driver", "../../drivers/vfio-pci");
    EXPECT_THAT(fault(), testing::HasSubstr("intel_iommu=on"));
    link("iommu_group", "../../iommu_groups/12");
    EXPECT_EQ(fault(), "none");
}

TEST_F(HostTest, AMellanoxCardKeepsItsKernelDriver) {
    write(card / "vendor", "0x15b3");
    link("driver", "../../drivers/vfio-pci");
    EXPECT_THAT(fault(), testing::HasSubstr("--bind=mlx5_core"));
    link("driver", "../../drivers/mlx5_core");
    EXPECT_EQ(fault(), "none");
}

TEST_F(HostTest, BuffersAreReckonedForTheMtuOfTheKernelsInterface) {
    config::Port port{.devices = {{.devargs = "0000:3b:00.0"}}};
    EXPECT_EQ(Host(root).expected_mtu(port), 1500);
    write(card / "net/eth0/mtu", "9000");
    EXPECT_EQ(Host(root).expected_mtu(port), 9000);
    port.has_own_mtu = true;
    EXPECT_EQ(Host(root).expected_mtu(port), 1500);
}

TEST_F(HostTest, AddsUpTheUnreservedHugepagesOfEverySize) {
    write("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", "10");
    write("sys/kernel/mm/hugepages/hugepages-2048kB/resv_hugepages", "4");
    write("sys/kernel/mm/hugepages/hugepages-1048576kB/free_hugepages", "1");
    EXPECT_EQ(Host(root).free_hugepage_memory(), u64{1024 + 12} << 20);
}

}  // namespace
}  // namespace weir::drivers::dpdk
