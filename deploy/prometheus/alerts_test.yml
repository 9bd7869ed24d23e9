# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
tests:
  # The unit moves to another worker at the third minute, and the alert still fires at the sixth.
  - interval: 1m
    input_series:
      - {series: 'monitor_unit_lead_time_risk_ratio{unit="p7",model="pump",instance="a"}', values: '0.5x2 stale'}
      - {series: 'monitor_unit_lead_time_risk_ratio{unit="p7",model="pump",instance="b"}', values: '_x3 0.5x9'}
      - {series: 'monitor_unit_lead_time_risk_ratio{unit="p8",model="pump"}', values: '0.1x12'}
      - {series: 'monitor_unit_lead_time_risk_ratio{unit="p9",model="pump"}', values: '0.5x12'}
      - {series: 'monitor_unit_order_open{unit="p9",model="pump",action="replace"}', values: '1x12'}
    alert_rule_test:
      - {eval_time: 4m, alertname: FailureNear}
      - eval_time: 6m
        alertname: FailureNear
        exp_alerts:
          - exp_labels: {unit: p7, model: pump, severity: critical}
            exp_annotations:
              summary: "p7 may fail before work can be done."
              action: "Order the work at once, or lighten the unit's load."
  - interval: 1m
    input_series:
      - {series: 'monitor_unit_action{unit="p7",model="pump",action="replace"}', values: '1x9'}
      - {series: 'monitor_unit_action{unit="p8",model="pump",action="none"}', values: '1x9'}
    alert_rule_test:
      - {eval_time: 4m, alertname: ActionDue}
      - eval_time: 6m
        alertname: ActionDue
        exp_alerts:
          - exp_labels: {unit: p7, model: pump, action: replace, severity: warning}
            exp_annotations:
              summary: "p7: replace."
              action: "Order the work. The unit's page gives the reason."
  - interval: 1m
    input_series:
      - {series: 'monitor_unit_last_reading_timestamp_seconds{unit="p7",model="pump"}', values: '-86000x20'}
      - {series: 'monitor_unit_last_reading_timestamp_seconds{unit="p8",model="pump"}', values: '-86000x20'}
      - {series: 'monitor_unit_running{unit="p8",model="pump"}', values: '0x20'}
    alert_rule_test:
      - {eval_time: 6m, alertname: UnitSilent}
      - eval_time: 15m
        alertname: UnitSilent
        exp_alerts:
          - exp_labels: {unit: p7, model: pump, severity: warning}
            exp_annotations:
              summary: "p7 has sent no reading for a day, so its forecast is that old."
              action: "Check its sensors and gateway, or send a retire event."
  - interval: 1m
    input_series:
      - {series: 'monitor_unit_model_disagrees{unit="p7",model="pump"}', values: '0x4 1x20'}
    alert_rule_test:
      - {eval_time: 15m, alertname: ModelDisagrees}
      - eval_time: 22m
        alertname: ModelDisagrees
        exp_alerts:
          - exp_labels: {unit: p7, model: pump, severity: warning}
            exp_annotations:
              summary: "p7 does not behave as its model expects."
              action: "Look for a stuck sensor or an unreported repair. If many units disagree, fit the model again."
  - interval: 1m
    input_series:
      - {series: 'monitor_consumer_lag{partition="0"}', values: '90000-3000x20 30000+3000x30'}
    alert_rule_test:
      - {eval_time: 20m, alertname: LagGrowing}
      - eval_time: 45m
        alertname: LagGrowing
        exp_alerts:
          - exp_labels: {severity: warning, audience: operators}
            exp_annotations:
              summary: "Events come faster than they are processed."
              action: "Add workers, up to one for each partition, or lower --samples."
  - interval: 1m
    input_series:
      - {series: 'monitor_events_total{outcome="applied"}', values: '0+1000x50'}
      - {series: 'monitor_events_total{outcome="rejected"}', values: '0+1x20 21+100x29'}
    alert_rule_test:
      - {eval_time: 20m, alertname: RejectsRising}
      - eval_time: 40m
        alertname: RejectsRising
        exp_alerts:
          - exp_labels: {severity: warning, audience: operators}
            exp_annotations:
              summary: "Over 1 % of events are rejected."
              action: "Read the reasons in the dead-letter topic's headers, mend the source, and send them again."
  - interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods",instance="a"}', values: '1x5 0x9'}
      - {series: 'monitor_ready{job="kubernetes-pods",instance="a"}', values: '1x5 stale'}
      - {series: 'monitor_ready{job="kubernetes-pods",instance="b"}', values: '1x15'}
      - {series: 'up{job="kubernetes-pods",instance="another-program"}', values: '0x15'}
    alert_rule_test:
      - {eval_time: 8m, alertname: WorkerDown}
      - eval_time: 12m
        alertname: WorkerDown
        exp_alerts:
          - exp_labels: {job: kubernetes-pods, instance: a, severity: critical, audience: operators}
            exp_annotations:
              summary: "A worker is down or not ready."
              action: "Read its /readyz and its log, which name the cause."
  - interval: 1m  # a worker that stays down is still reported after its last sample is over a day old
    input_series:
      - {series: 'up{job="monitor",instance="a"}', values: '1x5 0x1600'}
      - {series: 'monitor_ready{job="monitor",instance="a"}', values: '1x5 stale'}
      - {series: 'monitor_ready{job="monitor",instance="b"}', values: '1x1606'}
    alert_rule_test:
      - eval_time: 26h
        alertname: WorkerDown
        exp_alerts:
          - exp_labels: {job: monitor, instance: a, severity: critical, audience: operators}
            exp_annotations:
              summary: "A worker is down or not ready."
              action: "Read its /readyz and its log, which name the cause."
  - interval: 1m
    input_series:
      - {series: 'monitor_unit_order_at_risk{unit="p7",model="pump",group="North"}', values: '1x9'}
      - {series: 'monitor_unit_stale{unit="p7",model="pump",group="North"}', values: '1x9'}
      - {series: 'monitor_fleet_stale_units{model="pump"}', values: '1x9'}
      - {series: 'monitor_fleet_stale_units{model="fan"}', values: '3x9'}
      - {series: 'monitor_split_units', values: '2x9'}
    alert_rule_test:
      - eval_time: 6m
        alertname: OrderAtRisk
        exp_alerts:
          - exp_labels: {unit: p7, model: pump, group: North, severity: critical}
            exp_annotations:
              summary: "p7 may not last until its ordered work."
              action: "Bring the work forward, or lighten the unit's load."
      - eval_time: 6m
        alertname: UnitStale
        exp_alerts:
          - exp_labels: {unit: p7, model: pump, group: North, severity: warning}
            exp_annotations:
              summary: "p7 has gone quiet, so its forecast is out of date."
              action: "Check its sensors and gateway, or say that it is stopped."
      - eval_time: 6m
        alertname: UnitsStaleUnlisted
        exp_alerts:
          - exp_labels: {model: fan, severity: warning}
            exp_annotations:
              summary: "Units of fan have gone quiet."
              action: 'Choose "Stale" on the fleet page to see which.'
      - eval_time: 6m
        alertname: UnitsSplit
        exp_alerts:
          - exp_labels: {severity: critical, audience: operators}
            exp_annotations:
              summary: "Some units have events on several partitions, so their forecasts use only a part."
              action: "Make every producer partition alike; see --partitioner. The log names the units."
