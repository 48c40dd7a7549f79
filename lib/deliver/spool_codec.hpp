// Messages and their contexts as entries of a spool, and back.
#pragma once

#include <map>
#include <optional>

#include "deliver/spool_format.hpp"
#include "export/announcement.hpp"
#include "export/context/context_editor.hpp"

namespace weir::deliver {

/// Treats the spool as a peer, which is told each message's context ahead of it.
class SpoolWriter {
public:
    /// Appends the entries for a message, unless `out` would then have over `most` octets.
    bool append(const exporting::Message& message, std::vector<u8>& out, u64 most);

    /// What follows must be readable without what came before.
    void restart() {
        announcers_.clear();
        is_restarted_ = true;
    }

private:
    exporting::AnnouncementWriter announcement_{{}};
    absl::flat_hash_map<u32, exporting::Announcer> announcers_;
    bool is_restarted_ = true;
};

/// Rebuilds the contexts. Entries come from a disk, and so may hold anything.
class SpoolReader {
public:
    explicit SpoolReader(const ipfix::Registry& registry) : registry_(registry) {}

    /// The message of an entry that has one. It has no context if its templates are not known.
    std::optional<exporting::Message> read(const spool_format::Entry& entry);

private:
    void read_templates(exporting::ContextEditor& context, bool options, Bytes body) const;

    const ipfix::Registry& registry_;
    std::map<u32, exporting::ContextEditor> contexts_;
};

}  // namespace weir::deliver
