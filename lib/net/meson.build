lib_sources += files(
  'address.cpp',
  'checksum.cpp',
  'fragmenter.cpp',
  'frame.cpp',
  'frame_builder.cpp',
  'host_message.cpp',
  'host_stack.cpp',
  'neighbor_table.cpp',
  'packet_header.cpp',
  'prefix_map.cpp',
  'reassembler.cpp',
)
