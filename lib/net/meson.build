lib_sources += files(
  'address.cpp',
  'checksum.cpp',
  'frame.cpp',
  'frame_builder.cpp',
  'packet_header.cpp',
  'prefix_map.cpp',
  'reassembler.cpp',
)
