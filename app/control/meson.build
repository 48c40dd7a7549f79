app_sources += files(
  'client.cpp',
  'listener.cpp',
  'places.cpp',
  'protocol.cpp',
  'unix_socket.cpp',
)
