# Rules about units drop `instance` and look back two minutes, so that a rebalance does not reset them.
groups:
  - name: units
    rules:
      # ActionDue stands before the alerts that inhibit it, so that it is resolved before they are.
      - alert: ActionDue
        expr: >-
          max by (unit, model, group, action) (max_over_time(monitor_unit_action{action!="none"}[2m])) == 1
          unless on (unit, action) max_over_time(monitor_unit_order_open[2m])
          unless on (unit) max_over_time(monitor_unit_order_open{action="replace"}[2m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }}: {{ $labels.action }}."
          action: Order the work. The unit's page gives the reason.
      - alert: FailureNear
        expr: >-
          max by (unit, model, group) (max_over_time(monitor_unit_lead_time_risk_ratio[2m])) > 0.25
          unless on (unit) max_over_time(monitor_unit_order_open{action!="inspect"}[2m])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} may fail before work can be done."
          action: Order the work at once, or lighten the unit's load.
      - alert: OrderAtRisk
        expr: max by (unit, model, group) (max_over_time(monitor_unit_order_at_risk[2m])) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} may not last until its ordered work."
          action: Bring the work forward, or lighten the unit's load.
      - alert: UnitAbnormal
        expr: >-
          max by (unit, model, group) (max_over_time(monitor_unit_abnormal[2m])) == 1
          unless on (unit) max_over_time(monitor_unit_order_open[2m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} reads far from what is normal under its conditions."
          action: Order an inspection. The unit's page shows which sensors, and since when.
      - alert: UnitStale
        expr: max by (unit, model, group) (max_over_time(monitor_unit_stale[2m])) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} has gone quiet, so its forecast is out of date."
          action: Check its sensors and gateway, or say that it is stopped.
      - alert: UnitsStaleUnlisted  # This covers the units beyond --exported-units.
        expr: sum by (model) (monitor_fleet_stale_units) > (sum by (model) (monitor_unit_stale) or 0 * sum by (model) (monitor_fleet_stale_units))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Units of {{ $labels.model }} have gone quiet."
          action: Choose "Stale" on the fleet page to see which.
      - alert: UnitSilent
        expr: >-
          time() - max by (unit, model, group) (max_over_time(monitor_unit_last_reading_timestamp_seconds[2m])) > 86400
          unless on (unit) max_over_time(monitor_unit_running[2m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} has sent no reading for a day, so its forecast is that old."
          action: Check its sensors and gateway, or send a retire event.
      - alert: ModelDisagrees
        expr: max by (unit, model, group) (max_over_time(monitor_unit_model_disagrees[2m])) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} does not behave as its model expects."
          action: Look for a stuck sensor or an unreported repair. If many units disagree, fit the model again.
  - name: service
    rules:
      - alert: LagGrowing
        expr: sum(monitor_consumer_lag) > 10000 and deriv(sum(monitor_consumer_lag)[10m:1m]) > 0
        for: 10m
        labels: {severity: warning, audience: operators}
        annotations:
          summary: Events come faster than they are processed.
          action: Add workers, up to one for each partition, or lower --samples.
      - alert: RejectsRising
        expr: sum(rate(monitor_events_total{outcome="rejected"}[10m])) > 0.01 * sum(rate(monitor_events_total[10m]))
        for: 10m
        labels: {severity: warning, audience: operators}
        annotations:
          summary: Over 1 % of events are rejected.
          action: Read the reasons in the dead-letter topic's headers, mend the source, and send them again.
      - alert: UnitsSplit
        expr: max(monitor_split_units) > 0
        for: 5m
        labels: {severity: critical, audience: operators}
        annotations:
          summary: Some units have events on several partitions, so their forecasts use only a part.
          action: Make every producer partition alike; see --partitioner. The log names the units.
      - alert: UnitsDamaged
        expr: monitor_damaged_units > 0
        labels: {severity: critical, audience: operators}
        annotations:
          summary: Some units are not served, since their stored state is damaged.
          action: The log names them. Restore a backup, or follow the manual's steps to send their events again.
      - alert: WorkerDown  # A worker is any target that has had monitor_ready, whatever its job is called.
        expr: >-
          up == 0 and on (job, instance) (last_over_time(monitor_ready[1d]) or ALERTS{alertname="WorkerDown"})
          or monitor_ready == 0 or absent(monitor_ready)
        for: 5m
        labels: {severity: critical, audience: operators}
        annotations:
          summary: A worker is down or not ready.
          action: Read its /readyz and its log, which name the cause.
