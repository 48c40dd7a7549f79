// What the kernel tells of hugepages and cards, turned into advice. Nothing here changes anything.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace weir::drivers::dpdk {

struct Finding {
    enum class Level : u8 {
        ok,
        warning,  // Weir runs, but may lose records or is less safe
        error,    // Weir does not start
    };

    Level level = Level::ok;
    std::string_view check;
    std::string message;
    std::string fix;  // empty if all is well
};

struct Card {
    std::string address;
    std::filesystem::path folder;  // in sysfs, below the host's root
    u64 vendor = 0;
    u64 model = 0;
    u64 kind = 0;             // its PCI class and subclass
    std::string driver;       // empty for none
    std::string iommu_group;  // likewise
    std::optional<u32> node;

    bool is_ethernet() const { return kind == 0x0200; }
    bool is_intel() const { return vendor == 0x8086; }
    bool is_mellanox() const { return vendor == 0x15b3; }
    /// "mlx4" for the ConnectX-3 and its virtual functions, and "mlx5" for all later ones.
    std::string mellanox_family() const {
        return model >= 0x1002 && model <= 0x1010 ? "mlx4" : "mlx5";
    }
    bool uses_uio() const { return driver == "igb_uio" || driver == "uio_pci_generic"; }
    std::string binding() const;
};

class Host {
public:
    /// `root` is where sys/, proc/ and dev/ are.
    explicit Host(std::filesystem::path root = "/") : root_(std::move(root)) {}

    bool is_this_machine() const { return root_ == "/"; }

    // Paths are below the root. What is absent or unreadable counts as empty.

    std::filesystem::path path_of(const std::filesystem::path& file) const {
        return root_ / file.relative_path();
    }
    std::string text(const std::filesystem::path& file) const;
    std::optional<u64> number(const std::filesystem::path& file) const;
    std::vector<std::string> names_in(const std::filesystem::path& folder) const;  // sorted

    std::optional<Card> card(const std::string& address) const;

    /// Of every size, on one NUMA node or on all.
    u64 free_hugepage_memory(std::optional<u32> node = std::nullopt) const;
    static std::filesystem::path hugepage_folder(std::optional<u32> node);

    /// Whether this process could open the port's device.
    std::vector<Finding> examine(const config::Port& port) const;

    /// At most what the port will have: without its own, that of its card's kernel interface.
    u16 expected_mtu(const config::Port& port) const;

    /// Why the port's device cannot work, and how to mend that. Nothing if all looks well.
    std::optional<std::string> find_fault(const config::Port& port) const;

    std::string iommu_fix() const;

private:
    Finding examine_interface(const config::Device& device) const;
    Finding examine_iommu(const Card& card) const;
    std::vector<std::string> held_by_kernel(const std::string& iommu_group) const;

    std::filesystem::path root_;
};

}  // namespace weir::drivers::dpdk
