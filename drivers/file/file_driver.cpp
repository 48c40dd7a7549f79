#include "drivers/file/file_driver.hpp"

#include <vector>

#include "drivers/file/file_writer.hpp"
#include "drivers/file/replay.hpp"
#include "runtime/drain_set.hpp"

namespace weir::drivers::file {
namespace {

class FileDriver final : public runtime::Driver {
public:
    explicit FileDriver(runtime::Shared& shared) : replay_(shared), drains_(shared) {
        const std::vector<config::Output>& outputs = shared.blueprint.config.outputs;
        for (std::size_t index = 0; index < outputs.size(); ++index) {
            if (outputs[index].transport == config::Transport::file) {
                drains_.add(index, make_file_writer(shared, index));
            }
        }
        replay_.start();
    }

    void connect(u32 worker, runtime::Wiring& wiring) override {
        if (replay_.has_inputs()) {
            wiring.receivers.push_back(replay_.feed().receiver(worker));
        }
        drains_.connect(worker, wiring);
    }

    void begin_closing() override { drains_.begin_closing(); }
    bool close() override {
        replay_.stop();
        return drains_.close();
    }

private:
    Replay replay_;
    runtime::DrainSet drains_;
};

}  // namespace

std::unique_ptr<runtime::Driver> make_driver(runtime::Shared& shared) {
    return std::make_unique<FileDriver>(shared);
}

}  // namespace weir::drivers::file
