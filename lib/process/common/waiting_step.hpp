// The frame of a step that holds records back.
#pragma once

#include <memory>
#include <type_traits>
#include <variant>

#include "process/common/held_records.hpp"
#include "process/common/routed_stage.hpp"

namespace weir::process {

/// A `Stage` or `RoutedStage` that keeps its records in `held`.
template <class Base>
class Holding : public Base {
public:
    bool holds_from_before(Millis time) const final { return held.holds_from_before(time); }
    bool queues_options() const final { return true; }

    void before_change(const record::Source& source, record::Change change) final {
        held.before_change(source, change);
    }
    bool end_some(const record::Source& source) final { return held.end_some(source); }

protected:
    /// Each record has `words` of notes. The arguments after that are those of `Base`.
    Holding(const Waiting& waiting, IgnoredLedger& ledger, const StageContext& stage_context,
            std::size_t words, auto&... arguments)
        : Base(arguments...),
          held(waiting, words, stage_context, ledger,
               [this](const HeldRecords::Released& released) { pass_on(released); }) {}

    virtual void pass_on(const HeldRecords::Released& released) = 0;

    HeldRecords held;
};

/// Reads a `Spec` from its setting, and keeps what its stages share.
template <class Spec, class OwnStage>
class WaitingStep final : public Step {
public:
    WaitingStep(const Setting& setting, const ipfix::Registry& registry)
        : spec_(setting, registry) {}

    std::string describe() const override { return spec_.describe(); }
    bool delays_records() const override { return true; }
    record::Ignored ignored() const override { return ledger_.total(); }

    std::unique_ptr<Stage> make_stage(const StageContext& context) override {
        if constexpr (is_routed) {
            return std::make_unique<OwnStage>(spec_, routes_, ledger_, context);
        } else {
            return std::make_unique<OwnStage>(spec_, ledger_, context);
        }
    }

private:
    static constexpr bool is_routed = std::is_base_of_v<RoutedStage, OwnStage>;

    Spec spec_;
    std::conditional_t<is_routed, Routes, std::monostate> routes_;
    IgnoredLedger ledger_;
};

}  // namespace weir::process
