weir(1)

# NAME

weir - select, aggregate and re-export flow records

# SYNOPSIS

*weir run* _CONFIG_ [*--stats* _FILE_] [*--takeover*] [*--* _EAL options_]++
*weir check* _CONFIG_++
*weir doctor* [_CONFIG_] [_options_] [*--* _EAL options_]++
*weir ctl* [_options_] *stats*|*exporters*|*templates*|*routes*|*reload*|*tap*++
*weir ctl* [_options_] *standby*|*activate*|*upgrade*++
*weir resend* _SPOOL_ _URL_ [*--format* _FORMAT_]++
*weir dump* [_options_] _FILE_...++
*weir query* _PATH_... [_options_]++
*weir gen* *--output* _FILE_|*--send* _ADDRESS:PORT_ [_options_]++
*weir bench* _CONFIG_ _CAPTURE_ [_options_] [*--* _EAL options_]

# DESCRIPTION

Weir is an IPFIX Mediator (RFC 6183, RFC 7119). Routers send it IPFIX, NetFlow
or sFlow. It converts, selects, aggregates, correlates and anonymizes their
records, and exports IPFIX to collectors and archives, as *weir.conf*(5)
describes. It uses kernel sockets, or drives network cards through DPDK.

Results go to standard output, and messages to standard error. Options after
*--* go to DPDK's Environment Abstraction Layer (EAL), and replace those of the
configuration that set the same thing: *-- -l 2-5* runs a worker on each of
these processors.

# OPTIONS

*-h*, *--help*
	Describe Weir, or the command before it.

*--version*
	Print the version.

# COMMANDS

## weir run

Mediate until SIGTERM or SIGINT, or until all inputs are files and have ended.
Then flush everything, and print a summary. SIGHUP reloads the configuration.

*--stats* _FILE_
	At the end, write all counters here as JSON.

*--takeover*
	Replace the instance at the same control socket, with its sockets, sessions
	and open intervals. If this one cannot start, that one runs on, unless it
	has DPDK ports.

## weir check

Validate all of a configuration that needs no device, and print its pipeline
graph.

## weir doctor

Check hugepages, the IOMMU, driver binding, NUMA, core isolation and socket
buffers against a configuration, and print the fix for each finding. An error
keeps Weir from starting, and gives the exit status 1; a warning does not.
Without a configuration, tell what the machine has. Nothing is changed.

*--json*
	Print the findings as JSON.

*--root* _DIRECTORY_
	Read copies of /sys and /proc under this directory.

## weir ctl

Ask a running instance, over its control socket. These options may stand before
or after the question.

*--socket* _PATH_
	Ask the instance at this socket.

*--config* _FILE_
	Ask the instance that runs this configuration.

*--json*
	Print JSON instead of tables.

## weir ctl stats

Print the counters, and every loss.

## weir ctl exporters

List the exporters' sessions, or just those of an _ADDRESS_ or prefix.

## weir ctl templates

List the templates of each session, or just those of an _ADDRESS_ or prefix.

## weir ctl routes

List the routers that give BGP routes, with their peers. With an _ADDRESS_,
print the route that each router has for it.

*--exporter* _ADDRESS_
	Print only the route that a flow of this exporter would get.

*--rd* _DISTINGUISHER_
	Look in the VPN with this route distinguisher.

## weir ctl reload

Read the configuration again. If it is refused, say why and fail; the old one
keeps running.

## weir ctl standby

Stop sending, but keep receiving and processing.

## weir ctl activate

Send again.

## weir ctl upgrade

Have the instance start the installed program with *--takeover*, and wait for
the outcome.

## weir ctl tap

Print a rate-limited copy of the records that match _FILTER_, which is written
as in a *select* step. Without one, all records match.

*--at* _NAME_
	Watch this input, or what leaves this pipeline, instead of all inputs.

*--rate* _N_
	Print at most this many records a second.

*--count* _N_
	End after this many records.

## weir resend

Send the spool of an output that is gone to a collector on TCP or SCTP, or to a
Kafka topic, and end when all is confirmed.

*--format* _FORMAT_
	*ipfix*, which is the default, *json* or *csv*.

## weir dump

Print the records of pcap, pcapng or IPFIX files as JSON Lines. The files may be
compressed, and *-* is standard input.

*--table*
	Print tables instead.

*--elements* _FILE_
	Take the names of enterprise elements from this CSV file. It may be
	repeated.

## weir query

List the flows of captures, IPFIX files and the folders of archives, or sum them
by keys. The files may be compressed, and *-* is standard input. A file that
cannot be read whole is named on standard error, and gives the exit status 1.

*--filter* _FILTER_
	Take only the flows that match, as in a *select* step. *host* and *port*
	match either end.

*--from* _TIME_, *--to* _TIME_
	List only the flows that were active from the one time until before the
	other, or sum only those that began then. A time is in UTC, such as
	2026-01-31T12:00:00Z, or in seconds since 1970.

*--columns* _FIELDS_
	List these fields, which commas part.

*--by* _FIELDS_
	Sum by these keys, as in an *aggregate* step, and print the largest first.
	With *host* or *port*, a flow counts for each of its ends.

*--sum* _FIELDS_
	Sum these, scaled by the sampling rate; by default bytes,packets,flows. The
	first sets the order.

*--top* _N_
	Print only so many keys.

*--format* _FORMAT_
	*table*, which is the default, *csv* or *json*.

*--elements* _FILE_
	Take the names of enterprise elements from this CSV file. It may be
	repeated.

## weir gen

Make synthetic IPFIX, and print its totals as JSON.

*-o*, *--output* _FILE_
	Write a pcap, as Pktgen-DPDK replays it.

*--destination* _ADDRESS:PORT_, *--destination-mac* _MAC_
	Where the pcap's datagrams and frames go; by default 192.0.2.100:4739 and
	02:00:00:00:00:64.

*--send* _ADDRESS:PORT_
	Send it over UDP instead.

*--rate* _N_
	Records a second when sending; by default 100000.

*--records* _N_
	Flow records in all; by default 100000.

*--exporters* _N_
	Routers that they come from; by default 16.

*--start* _N_
	The UNIX time of the flows' minute; by default the last whole minute.

*--seed* _N_
	The same seed and start give the same traffic.

*--hosts*
	Give each record an httpRequestHost.

## weir bench

Time the real workers on the Ethernet frames of a capture, with in-memory ports
in place of the configured ones.

*--seconds* _N_
	How long to measure; by default 5. A warm-up of one pass and a quarter of
	this time comes first.

*--passes* _N_
	Instead, exactly this many passes, from cold.

*--write* _PCAP_
	Save the frames that leave, which slows it down.

*--gaps*
	Find the longest that a worker stays away from its RX queue, which slows
	it down.

*--reload* _FILE_
	Go over to this configuration after the timing, while frames still come.

*--json*
	Print the result and all counters as JSON.

# EXIT STATUS

0 when done, 1 when something failed, and 2 for wrong usage or configuration.

# ENVIRONMENT

*NOTIFY_SOCKET*
	Where *weir run* tells the service manager that it is ready, reloading or
	stopping; see *sd_notify*(3).

# FILES

@CONFIG@
	The configuration of weir.service.

/run/weir/weir.sock
	Its control socket.

/var/lib/weir
	Its templates, open intervals and spools.

@DATADIR@
	Drop-ins that give it DPDK ports, and a configuration of keepalived.

@DOCDIR@
	The manual in docs, and examples in conf.

# EXAMPLES

Watch what a router sends about DNS:

	weir ctl tap 'exporter == 198.51.100.7 and dport == 53'

Find the ten hosts with the most traffic in an hour of an archive:

	weir query /srv/flows --from 2026-01-31T12:00 --to 2026-01-31T13:00 --by host --top 10

See whether this machine is ready for four workers:

	weir doctor @CONFIG@ -- -l 2-5

# SEE ALSO

*weir.conf*(5), *systemctl*(1)
