# Give the two receivers your own pager and ticket system. As they stand, alerts show only on Alertmanager's page.
route:
  receiver: tickets
  group_by: [alertname]
  routes:
    - matchers: [severity="page"]
      receiver: pager

# Without positions, every other figure is a symptom.
inhibit_rules:
  - source_matchers: [alertname="HeadwaydFeedStale"]
    target_matchers: [severity="ticket"]
    equal: [instance, network]

receivers:
  - name: pager
  - name: tickets
