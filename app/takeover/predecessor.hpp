#pragma once

#include <filesystem>
#include <memory>

#include "app/takeover/exchange.hpp"
#include "app/takeover/other_process.hpp"
#include "runtime/engine.hpp"

namespace weir::app::takeover {

/// What a new run has of the one that it follows. Every method throws `Failure`.
class Predecessor : Pinned {
public:
    virtual ~Predecessor() = default;

    /// Stops it, and returns its state.
    virtual Items stop() = 0;

    /// Has it stop reading its sockets, which this engine then does. Returns what it has read.
    virtual Items relieve(runtime::Engine& engine) = 0;
};

/// The running Weir, for `weir run --takeover`.
class OldProcess final : public Predecessor {
public:
    /// Null if none has the control socket of this configuration.
    static std::unique_ptr<OldProcess> find(const std::filesystem::path& file,
                                            const runtime::CompiledConfig& compiled);

    OldProcess(Descriptor socket, const runtime::CompiledConfig& compiled);

    /// Its sockets are open for as long as this lives.
    Items& offer() { return offer_; }

    /// Whether `stop` ends it for good, as it cannot open its DPDK ports again.
    bool must_end_first() const { return must_end_first_; }

    Items stop() override;
    Items relieve(runtime::Engine& engine) override;

private:
    Items take_rest(runtime::Engine* engine);

    Exchange exchange_;
    OtherProcess process_;
    Items offer_;
    Items parts_;
    bool must_end_first_ = false;
};

}  // namespace weir::app::takeover
