// The state file's content, as docs/formats.md lays it out.
#pragma once

#include <span>
#include <vector>

#include "collect/saved_sessions.hpp"

namespace weir::collect {

/// Sessions in use are recorded as idle since `wall`.
std::vector<u8> encode_state(std::span<const SavedSessions::Entry> entries, Millis wall);

/// Throws `BadValue` if the content is damaged, or of a later version.
std::vector<SavedSessions::Entry> decode_state(Bytes content);

/// Where each session's sequence numbers stand.
std::vector<u8> encode_sequences(std::span<const SavedSessions::Entry> entries);

/// Gives them to those of the sessions that it knows. Throws `BadValue`, as `decode_state` does.
void restore_sequences(Bytes content, std::span<const SavedSessions::Entry> entries);

}  // namespace weir::collect
