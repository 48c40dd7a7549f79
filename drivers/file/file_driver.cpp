#include "drivers/file/file_driver.hpp"

#include <vector>

#include "drivers/file/file_writer.hpp"
#include "drivers/file/replay.hpp"

namespace weir::drivers::file {
namespace {

class FileDriver final : public runtime::Driver {
public:
    explicit FileDriver(runtime::ProcessContext& shared) : replay_(shared) {}

    std::unique_ptr<runtime::OutputChannel> open(runtime::Output& output) override {
        return output.config.transport == config::Transport::file
                   ? output.shared.queued.open(output,
                                               std::bind_front(make_file_writer, std::ref(output)))
                   : nullptr;
    }

    void start() override { replay_.start(); }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        if (replay_.has_inputs()) {
            wiring.receivers.push_back(replay_.queue().receiver(worker));
        }
    }

    void close() override { replay_.stop(); }

private:
    Replay replay_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::ProcessContext& shared) {
    return std::make_unique<FileDriver>(shared);
}

}  // namespace weir::drivers::file
