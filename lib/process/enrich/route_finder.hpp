#pragma once

#include <optional>

#include "process/enrich/options_table.hpp"
#include "process/enrich/route_values.hpp"
#include "record/column.hpp"
#include "routes/rib.hpp"

namespace weir::process::enrich {

/// Finds the route of each flow: whose routes serve it, which of their tables, and which path.
class RouteFinder {
public:
    RouteFinder(const Spec& spec, const StageContext& context);

    void learn(const record::Batch& options);

    /// Ends the values of the last batch.
    void begin_batch() { values_.clear(); }

    /// The flows of a view of the batch.
    struct Flows {
        const record::Batch& view;
        record::Selection selection;
        net::Address* addresses;    // of the selected; a tunnel's become those inside it
        record::Selection indexes;  // in the batch, of all in the view
    };

    /// Puts their values into the columns, and returns how many have a route.
    std::size_t find(const Flows& flows, std::span<record::PerRecord<Bytes>> columns);

private:
    struct VrfId {
        record::NumberColumn number;
        record::KeyColumns key;
    };

    struct Binding {
        Binding(const Spec& spec, const ipfix::Layout& layout);

        const ipfix::Field* distinguisher = nullptr;
        const ipfix::Field* inner_address = nullptr;  // of a tunnel, which has the element twice
        std::vector<VrfId> vrf_ids;
        std::vector<const ipfix::Field*> next_hops;  // the most telling first
    };

    void find_tables(const Binding& binding, const Flows& flows);
    void look_up_vrfs(const VrfId& id, const Flows& flows);
    void take_inner_addresses(const ipfix::Field& inner, const Flows& flows) const;
    void find_routers(const routes::Directory& directory, const Flows& flows);
    std::size_t find_slice(const routes::Directory& directory, const Binding& binding,
                           const Flows& flows, std::size_t begin,
                           std::span<record::PerRecord<Bytes>> columns);
    routes::Found find_elsewhere(const routes::Directory& directory, const Flows& flows,
                                 std::size_t at, const net::Address* next_hop) const;

    const Spec& spec_;
    routes::Rib& rib_;
    routes::Reclaimer::Reader reader_;
    Counter& early_;
    Counter& early_unmatched_;
    Counter& unknown_router_;
    Counter& unknown_vrf_;
    std::optional<OptionsTable> vrfs_;
    SlotMap<Binding> bindings_;
    RouteValues values_;

    // For each selected flow.
    record::PerRecord<u64> distinguishers_{};
    record::PerRecord<bool> lacks_table_{};
    record::PerRecord<const routes::Router*> routers_{};
    record::PerRecord<bool> is_early_{};
};

}  // namespace weir::process::enrich
