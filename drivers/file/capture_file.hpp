// pcap and pcapng files, through libpcap.
#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include "core/time.hpp"
#include "net/frame.hpp"

struct pcap;
struct pcap_dumper;

namespace weir::drivers::file {

struct CloseStream {
    void operator()(std::FILE* stream) const;
};
using Stream = std::unique_ptr<std::FILE, CloseStream>;

/// Throws `Failure`.
Stream open_for_reading(const std::filesystem::path& path);

class CaptureReader {
public:
    struct Frame {
        Bytes octets;  // valid until the next frame is read
        Millis time = 0;
        bool is_cut = false;  // by the snap length
    };

    /// Throws `Failure`.
    CaptureReader(Stream stream, const std::filesystem::path& path);

    net::Link link() const { return link_; }

    /// Nothing at the end of the file, or where it is damaged.
    std::optional<Frame> next();
    /// What was wrong with the file, if that is why it ended.
    const std::string& damage() const { return damage_; }

private:
    std::unique_ptr<pcap, void (*)(pcap*)> handle_;
    net::Link link_ = net::Link::ethernet;
    std::string damage_;
};

/// Writes Ethernet frames. Throws `Failure`.
class CaptureWriter {
public:
    explicit CaptureWriter(const std::filesystem::path& path);

    void write(Bytes frame, Millis time);
    void finish();

private:
    std::filesystem::path path_;
    std::unique_ptr<pcap, void (*)(pcap*)> handle_;
    std::unique_ptr<pcap_dumper, void (*)(pcap_dumper*)> dumper_;
};

}  // namespace weir::drivers::file
