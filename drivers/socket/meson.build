driver_sources += files(
  'channel.cpp',
  'connection.cpp',
  'connection_listener.cpp',
  'dialer.cpp',
  'resolver.cpp',
  'sctp.cpp',
  'socket_transport.cpp',
  'socket_driver.cpp',
  'tls_context.cpp',
  'udp_listener.cpp',
  'udp_socket.cpp',
  'udp_writer.cpp',
)
