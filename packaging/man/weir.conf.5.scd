weir.conf(5)

# NAME

weir.conf - configuration of the Weir IPFIX Mediator

# DESCRIPTION

A configuration is a libconfig file. Records come from _inputs_, pass the steps
of _pipelines_, and leave by _outputs_. *weir check* validates a file, and
prints its graph.

```
inputs  = ( { name = "routers"; url = "udp://192.0.2.100:4739"; } );
outputs = ( { name = "planning"; url = "tcp://192.0.2.200"; } );
pipelines = (
  { name = "web"; from = ["routers"]; to = ["planning"];
    steps = ( { select = "proto == tcp and dport in [80, 443]"; },
              { aggregate = { keys = ["src/24/48"];
                              values = ["bytes", "packets"]; }; } ); } );
```

Durations are strings such as "500ms", "5m" or "7d", and sizes such as "64KiB"
or "2GB"; a bare number is seconds or octets. A single value may stand for a
list of one. Paths, also of *@include* "file", are relative to the file that
holds them. A *name* is made of letters, digits, '\_', '-' and '.'. An unknown
setting is an error.

Defaults stand in brackets. The settings of steps, and the details of the rest,
are in the manual in @DOCDIR@/docs.

# TOP LEVEL

*inputs*, *outputs*, *pipelines*, *ports*
	Lists of groups, as below. *ports* may be left out, and then Weir needs no
	root and no hugepages.

*eal*
	Options for DPDK, such as ["-l", "2-9"]. Each lcore is a worker (one).

*idle*
	What a worker does without work: "sleep" or "poll" ("sleep").

*state_dir*
	Where templates, open intervals and spools outlast a restart (none).

*role*
	"active", or "standby" for a Weir that sends nothing ("active").

*log*
	A group with the least *level* that is logged: "info", "warning" or "error"
	("info").

*elements*
	CSV files that name enterprise elements.

*user*, *group*
	Whom Weir becomes once its ports and sockets are open, if root started it
	(it stays root). Its files are opened as that user from the start. *group*
	replaces the user's primary group.

*http*
	A group that turns on the status page, /metrics and /healthz. It takes
	*listen* ("127.0.0.1:9739"), *hosts*, the names that clients may know it
	by, and *max_exporters*, which have metrics of their own (1000).

*control*
	A group for the socket of *weir ctl*. It takes *socket*, its path
	(/run/weir/weir.sock for the service), and *group*, whose members may use
	it too.

# PORTS

A port is a device that DPDK drives, and on which Weir is a host of its own.
*weir doctor* tells what the machine lacks for it.

*device*
	A PCI address or a virtual device, with DPDK's arguments: "0000:3b:00.0",
	"net_af_packet0,iface=eth1". "0000:3b:00.0#1" is that device's second port.

*bond*, *members*
	In place of *device*: "lacp" or "active_backup", and the devices of the bond.

*addresses*
	IPv4 and IPv6 addresses with their prefix lengths, or groups of *address*
	and *vlan*. With *shared* = true, the port has the address only while Weir
	is active.

*gateway*
	One address, or one for each IP version.

*vlan*, *mtu*, *mac*
	The VLAN of its addresses (none), the largest IP packet (1500; on a Mellanox
	card, that of the kernel's interface), and its MAC address (the device's).

*neighbors*, *neighbor_refresh*
	Static entries, as groups of *address* and *mac*, and how often neighbours
	are confirmed ("30s").

*lcores*
	The lcores that receive from it (all).

*rx_queues*, *tx_queues*
	How many queues it has (as the device and the lcores allow).

*rx_descriptors*, *tx_descriptors*, *burst*
	The length of each queue (4096 and 1024), and the frames taken at once (32).

*rx_buffers*, *tx_buffers*
	Buffers for each lcore (enough for the queues).

*checksum_offload*
	Whether the card handles checksums, if it can (true).

*isolate*
	On a Mellanox card, leave all other traffic with the kernel.

# INPUTS AND OUTPUTS

*url*
	udp://, tcp://, sctp://, tls:// or dtls:// with _HOST:PORT_,
	kafka://_BROKERS/TOPIC_, or file:_PATH_. The port is 4739, or 4740 with TLS
	and DTLS.

*via*
	The port that UDP goes through, instead of the kernel.

*tls*
	A group of the PEM files *certificate*, *key* and *ca*, and of *peers*, the
	names that the other end may have.

*kafka*
	Settings for librdkafka, such as ["security.protocol=ssl"].

## Inputs

IPFIX, NetFlow v5 and v9, and sFlow are recognised by their content.

*allow*
	Prefixes of the exporters to accept (all).

*max_exporters*, *max_connections*
	Sessions on each worker (65536), and connections (1024).

*max_sender_sessions*, *max_sender_memory*, *max_sender_connections*
	What one source address may have: sessions (32768, or half of
	*max_exporters* if that is more), memory for them ("512MiB"), and
	connections (512, or half of *max_connections* if that is more). Its silent
	ones give way.

*max_handshakes*
	TLS and DTLS handshakes a second (1024, or *max_connections* if that is
	more).

*hold*, *max_held*, *max_held_total*
	How long data waits for its template ("35m"), and how much of it in each
	session ("16MiB") and on each worker ("512MiB").

*template_lifetime*, *max_templates*
	When a template or a silent session is forgotten ("2h"), and how many
	templates a session may have (1024).

*ignore_port*
	For a router that sends from several ports (false).

*sampling_default*, *sampling_override*
	The rate where the exporter states none (1), and whatever it states.

*out_counters*
	Whether NetFlow's OUT_BYTES and OUT_PKTS count the "forward" or the
	"reverse" direction ("forward").

*teardown*
	Whether a firewall's teardown record has the flow's "total" or a "delta"
	(a total in the initiator's and responder's counters only).

*trust_origin*
	Who says where a record is from: "sender", "reports" or "fields"
	("reports").

*exporters*
	Rules with an *address* prefix, an optional *domain*, and other values for
	the settings of a session. The first that matches applies.

*start*, *end*, *pace*
	Files: the span of time to read, and its seconds in each real one (full
	speed).

*group*
	Kafka: the consumer group ("weir").

## Outputs

*format*
	"ipfix"; "json" or "csv"; over UDP "netflow9" or "netflow5", or "raw" for
	each datagram as it came ("ipfix"). A pipeline before a raw output can only
	*select*, by exporter, domain and protocol.

*columns*
	For CSV and JSON: exactly these fields, in this order, and flow records only.

*collector*
	"nfdump", "pmacct", "fastnetmon", "goflow2", "akvorado" or "ipfixcol2": the
	defaults under which it shows the right routers and totals.

*sampling*
	"as_sent" states each rate, "domains" gives each rate an outgoing domain,
	and "scaled" multiplies the counters ("as_sent").

*origin*
	How a record's exporter is told: "options", "fields", "spoof" or "none"
	("options").

*options*
	The exporters' options records that pass: "all", "no_statistics" or "none"
	("all").

*export_time*
	"now" or "original" ("now").

*merge_templates*
	Sort fields, so that reordered templates become one (false).

*statistics*
	The period of the reliability statistics (only after a loss).

*flush*
	The longest that a message waits to fill up ("100ms").

*rate_limit*
	Octets a second (none).

*mtu*, *source_port*
	UDP: the largest IP packet (the port's, or the route's up to 1500), and
	where it is from.

*segmentation_offload*
	Kernel UDP: the kernel or the card cuts a run of datagrams apart (true).

*template_refresh*, *template_refresh_messages*, *options_refresh*
	UDP: templates are sent again after this time ("60s") or so many messages
	(1000), and Weir's options records after this time (as templates).

*template_copies*
	UDP: how often a new template is sent before its first data (1).

*queue*, *spool*
	What waits for a collector in memory ("64MiB") and on disk ("1GiB" with a
	*state_dir*).

*reconnect*, *linger*
	The time between attempts to connect ("60s"), and how long a stop waits for
	a collector, or for a file or pipe that takes nothing ("5s").

*connect_timeout*
	How long an attempt to connect to one address may take, with its handshake
	("10s").

*allow_cleartext*
	Let records that came over TLS or DTLS leave without it (false).

*streams*, *lifetime*
	SCTP: its streams (8), and when undelivered flow records are given up
	(never).

*by*, *buckets*
	Kafka: the fields that keep records in one partition (the exporter), and
	how many keys they spread over (16).

*rotate*, *rotate_size*, *compression*
	Files: begin a new one after this time or size; the path is then a
	*strftime*(3) pattern in UTC. Compression is "zstd", "gzip", "bzip2" or
	"none" (by the name).

*group*, *members*, *by*
	Instead of a *url*: "failover" or "balance" over other outputs, and the
	fields to balance by (the exporter).

# PIPELINES

*from*
	Inputs, or other pipelines.

*to*
	Outputs; it may be left out if another pipeline reads this one.

*private*
	Whether it gets only the options records that its own flows need.

*steps*
	Any number of these, in order:

	*select* passes the records that match a filter.++
*sample* passes a share of the records.++
*aggregate* combines records by key.++
*biflow* joins the two directions of a flow.++
*dedup* counts a flow once, however many routers saw it.++
*correlate* measures delay, spacing, loss and ratios.++
*enrich* adds fields from tables.++
*modify* changes which fields a record has.++
*anonymize* hides addresses, and coarsens other fields.

# ROUTES

*routes* is a list of sources of BGP routes, which *enrich* steps name.

*name*, *url*
	bmp://_ADDRESS:PORT_ listens for routers (port 1790), and file:_PATH_ reads
	an MRT dump.

*allow*
	Prefixes of the routers that may connect (all).

*routers*
	Groups of the *address* that a router connects from, and the *exporters*
	whose flows get its routes.

*fallback*
	Routers whose routes serve a flow for which its own router has none.

*keep*
	How long routes stay after their peer or connection has gone (0).

*max_routers*, *max_routes*, *max_memory*
	Routers (256), the routes of each (20000000), and memory for all ("8GiB").

# CUSTOMERS

*customers* is a group, or a list of groups. Each makes a pipeline and an output
for every customer of a CSV file, named _NAME_:_CUSTOMER_.

*file*
	The table. Its columns are name, prefix, exporter and interface, and any
	that a setting refers to as ${_COLUMN_}. A customer may have several rows.

*pipeline*
	The *from* of a pipeline, and any *steps*, *to* and *private* (true).

*output*
	The settings of an output, without *name*.

*name*
	The first part of the names ("customers").

# FILES

@CONFIG@
	The configuration of weir.service.

@DOCDIR@/conf
	Working examples.

# SEE ALSO

*weir*(1)
