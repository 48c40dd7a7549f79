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
          summary: "Weir on {{ $labels.instance }} does not answer"

      - alert: WeirUnhealthy
        expr: weir_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Weir on {{ $labels.instance }} has a stalled worker, or does not finish stopping"

      - alert: WeirLosingData
        # The second part is for a counter that has already moved when it is first scraped.
        expr: |
          increase(weir_losses_total[5m]) > 0
          or (weir_losses_total > 0 unless last_over_time(weir_losses_total[1h] offset 5m))
        labels: {severity: critical}
        annotations:
          summary: "Weir on {{ $labels.instance }} is losing data: {{ $labels.where }}.{{ $labels.reason }}"

      - alert: WeirOutputDown
        expr: weir_output_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The output {{ $labels.output }} on {{ $labels.instance }} is down or behind"

      - alert: WeirLinkDown
        expr: weir_port_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The port {{ $labels.port }} on {{ $labels.instance }} has no link"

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
          summary: "{{ $labels.where }}.{{ $labels.table }} on {{ $labels.instance }} is near its limit"

      - alert: WeirCoreBusy
        expr: rate(weir_lcore_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.lcore }} on {{ $labels.instance }} is over 80% busy"

      - alert: WeirExporterSilent
        expr: time() - weir_exporter_last_seen_timestamp_seconds > 10 * 60
        labels: {severity: warning}
        annotations:
          summary: "The exporter {{ $labels.exporter }} has sent nothing for ten minutes"

      - alert: WeirExporterClockSkew
        expr: abs(weir_exporter_clock_skew_seconds) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of the exporter {{ $labels.exporter }} is over a minute off"

      - alert: WeirReloadRefused
        expr: weir_reload_last_refused == 1
        labels: {severity: warning}
        annotations:
          summary: "Weir on {{ $labels.instance }} refused a reload, and runs its old configuration"

      - alert: WeirCertificateExpiring
        expr: |
          (weir_input_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
          or (weir_output_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.input }}{{ $labels.output }} on {{ $labels.instance }} expires within two weeks"

      - alert: WeirSpoolStranded
        expr: weir_leftover_stranded_spools > 0
        labels: {severity: warning}
        annotations:
          summary: "Weir on {{ $labels.instance }} has a spool that no output sends; its log names it"

      - alert: WeirPairWithoutActive
        # The two of a pair must have a job of their own.
        expr: min by (job) (weir_role_standby) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Every Weir of the job {{ $labels.job }} is on standby, so none sends"

      - alert: WeirExporterGone
        expr: weir_exporter_open_sessions{exporter!="other"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The last session of the exporter {{ $labels.exporter }} has ended"

      - alert: WeirTemplateMissing
        expr: weir_exporter_sessions_without_template > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The exporter {{ $labels.exporter }} sends data whose template has not come"

      - alert: WeirRoutesMissing
        expr: weir_route_loaded_routers == 0 or weir_router_connected == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The routes {{ $labels.route }} on {{ $labels.instance }} have no whole table, or have lost a router"
