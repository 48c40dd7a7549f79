#pragma once

#include <functional>
#include <memory>
#include <string>

#include "core/descriptor.hpp"
#include "net/address.hpp"

struct pcap;

namespace weir::drivers::dpdk {

/// 0 if there is no such interface. It needs no privileges.
u32 interface_mtu(const std::string& name);

/// The kernel's network interface, where a port shares one: with af_packet, af_xdp or an isolated
/// card. All that is asked of it lapses with the process, however that ends.
class KernelInterface {
public:
    /// Throws `Failure`, as do the next three. Only these need privileges.
    explicit KernelInterface(std::string name);

    /// Has the interface receive frames to one more MAC address.
    void accept(const net::Mac& mac);
    /// Makes it promiscuous, as a card otherwise filters out the VLANs that its kernel lacks.
    void accept_all();

    /// From now on, copies the ARP and IPv6 control frames that go to the kernel. No flow rule can
    /// tell which of them ask for Weir.
    void overhear(u16 mtu);
    /// Readable when there are such frames; -1 without `overhear`.
    int overheard_descriptor() const;
    void take_overheard(const std::function<void(Bytes)>& visit);

    const std::string& name() const { return name_; }
    bool has_carrier() const;

private:
    [[noreturn]] void fail(std::string_view action, std::string_view cause) const;

    std::string name_;
    Descriptor socket_;
    std::unique_ptr<pcap, void (*)(pcap*)> capture_;
};

}  // namespace weir::drivers::dpdk
