# Alert rules for Prometheus: name this file under rule_files. See docs/monitoring.md.
groups:
  - name: weir
    rules:
      - alert: WeirDown
        # Any target that has been a Weir within a day, whatever its job is called.
        expr: up == 0 and on (job, instance) last_over_time(weir_build_info[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Weir on {{ $labels.instance }} does not answer Prometheus's scrapes"

      - alert: WeirUnhealthy
        expr: weir_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Weir on {{ $labels.instance }} has a stalled worker thread, or is stuck starting or stopping; see its log"

      - alert: WeirLosingData
        # The second part is for a counter that has already moved when it is first scraped.
        expr: |
          increase(weir_losses_total[5m]) > 0
          or (weir_losses_total > 0 unless last_over_time(weir_losses_total[1h] offset 5m))
        labels: {severity: critical}
        annotations:
          summary: "Weir on {{ $labels.instance }} is losing data: the counter {{ $labels.where }}.{{ $labels.reason }} has risen; 'weir ctl stats' explains it"

      - alert: WeirOutputDown
        expr: weir_output_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The output {{ $labels.output }} of Weir on {{ $labels.instance }} cannot deliver its records, or is falling behind"

      - alert: WeirLinkDown
        expr: weir_port_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The DPDK port {{ $labels.port }} of Weir on {{ $labels.instance }} has no link"

      - alert: WeirBondMemberDown
        expr: weir_member_ready == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The member {{ $labels.member }} of the bond {{ $labels.port }} on {{ $labels.instance }} has no link or no LACP partner"

      - alert: WeirTableNearlyFull
        # A table that is exported early is empty again at once.
        expr: max_over_time(weir_fill_near_limit[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The table or queue {{ $labels.where }}.{{ $labels.table }} of Weir on {{ $labels.instance }} has reached 90% of its limit"

      - alert: WeirCoreBusy
        expr: rate(weir_lcore_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The worker thread {{ $labels.lcore }} of Weir on {{ $labels.instance }} is over 80% busy"

      - alert: WeirExporterSilent
        expr: time() - weir_exporter_last_seen_timestamp_seconds > 10 * 60
        labels: {severity: warning}
        annotations:
          summary: "The exporter {{ $labels.exporter }} has sent nothing to Weir on {{ $labels.instance }} for ten minutes"

      - alert: WeirExporterClockSkew
        expr: abs(weir_exporter_clock_skew_seconds) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of the exporter {{ $labels.exporter }} differs by over a minute from the clock of Weir on {{ $labels.instance }}"

      - alert: WeirReloadRefused
        expr: weir_reload_last_refused == 1
        labels: {severity: warning}
        annotations:
          summary: "Weir on {{ $labels.instance }} refused to reload its configuration, and still runs the old one; its log gives the reason"

      - alert: WeirCertificateExpiring
        expr: |
          (weir_input_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
          or (weir_output_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The TLS certificate of {{ $labels.input }}{{ $labels.output }} in Weir on {{ $labels.instance }} expires within two weeks, or has expired; renew it and reload"

      - alert: WeirSpoolStranded
        expr: weir_leftover_stranded_spools > 0
        labels: {severity: warning}
        annotations:
          summary: "Weir on {{ $labels.instance }} has records in a spool on disk that no output uses any more; its log names the spool, and 'weir resend' sends it"

      - alert: WeirPairWithoutActive
        # The two of a pair must have a job of their own.
        expr: min by (job) (weir_role_standby) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Every Weir of the job {{ $labels.job }} is on standby, so no flows are sent; run 'weir ctl activate' on one"

      - alert: WeirExporterGone
        expr: weir_exporter_open_sessions{exporter!="other"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The exporter {{ $labels.exporter }} has no open session with Weir on {{ $labels.instance }}: it has gone silent or disconnected"

      - alert: WeirTemplateMissing
        expr: weir_exporter_sessions_without_template > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The exporter {{ $labels.exporter }} sends data that Weir on {{ $labels.instance }} cannot decode, as the template has not arrived; check the exporter's template refresh"

      - alert: WeirRoutesMissing
        expr: weir_route_loaded_routers == 0 or weir_router_connected == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The BGP route source {{ $labels.route }} of Weir on {{ $labels.instance }} has no complete routing table, or has lost its BMP connection to a router"
