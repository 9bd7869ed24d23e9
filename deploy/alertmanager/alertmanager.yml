# Work goes to the planners, and the service's own trouble to whoever runs it.
# Put your own receivers here: Alertmanager also sends mail, and posts to chat and paging systems.
route:
  receiver: planners
  group_by: [alertname, group]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    - matchers: [audience = operators]
      receiver: operators
      repeat_interval: 4h

# One message for a unit is enough.
inhibit_rules:
  - source_matchers: [alertname = FailureNear]
    target_matchers: [alertname = ActionDue]
    equal: [unit]
  - source_matchers: [alertname = OrderAtRisk]
    target_matchers: ['alertname =~ "ActionDue|FailureNear"']
    equal: [unit]
  - source_matchers: [alertname = UnitStale]
    target_matchers: [alertname = UnitSilent]
    equal: [unit]

receivers:
  - name: planners
    webhook_configs: [{url: "http://127.0.0.1:5001/planners", send_resolved: true}]
  - name: operators
    webhook_configs: [{url: "http://127.0.0.1:5001/operators", send_resolved: true}]
