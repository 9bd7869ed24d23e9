# Rules about units drop `instance` and look back two minutes, so that a rebalance does not reset them.
groups:
  - name: units
    rules:
      - alert: FailureNear
        expr: max by (unit, model) (max_over_time(monitor_unit_lead_time_risk_ratio[2m])) > 0.25
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} may fail before ordered work can be done."
          action: Bring the work forward, or lighten the unit's load.
      - alert: ActionDue
        expr: max by (unit, model, action) (max_over_time(monitor_unit_action{action!="none"}[2m])) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }}: {{ $labels.action }}."
          action: Order the work. The unit's page gives the reason.
      - alert: UnitSilent
        expr: time() - max by (unit, model) (max_over_time(monitor_unit_last_reading_timestamp_seconds[2m])) > 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} has sent no reading for a day, so its forecast is that old."
          action: Check its sensors and gateway, or send a retire event.
      - alert: ModelDisagrees
        expr: max by (unit, model) (max_over_time(monitor_unit_model_disagrees[2m])) == 1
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
        labels: {severity: warning}
        annotations:
          summary: Events come faster than they are processed.
          action: Add workers, up to one for each partition, or lower --samples.
      - alert: RejectsRising
        expr: sum(rate(monitor_events_total{outcome="rejected"}[10m])) > 0.01 * sum(rate(monitor_events_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1 % of events are rejected.
          action: Read the reasons in the dead-letter topic's headers, mend the source, and send them again.
      - alert: WorkerDown
        expr: up{job="condition-monitor"} == 0 or monitor_ready == 0 or absent(up{job="condition-monitor"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A worker is down or not ready.
          action: Read its /readyz and its log, which name the cause.
