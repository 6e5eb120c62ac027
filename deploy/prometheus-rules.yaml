# Alerts on the gateway itself, for the scrape job in docs/operations/operating.md.

groups:
  - name: solebase
    rules:
      - alert: SolebaseDown
        expr: up{job="solebase"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The gateway does not answer, or refuses the scraper's token."}

      - alert: SolebaseCannotStore
        expr: solebase_problem{part="store"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Nothing is acknowledged, and shoes fill up. /health says why."}

      - alert: SolebaseDegraded
        expr: solebase_problem{part!="store"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "There is trouble with the {{ $labels.part }}. /health says what."}

      - alert: SolebaseDiskFills
        expr: predict_linear(solebase_disk_free_bytes[1d], 7 * 86400) < 0
        for: 6h
        labels: {severity: warning}
        annotations: {summary: "At this rate the disk is full within a week."}

      - alert: SolebaseCertificateExpires
        expr: solebase_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate expires within two weeks."}

      - alert: SolebaseFallsBehind
        expr: histogram_quantile(0.9, rate(solebase_commit_delay_seconds_bucket[5m])) > 2.5
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Messages wait seconds for their commit."}

      - alert: SolebaseRefusesMessages
        expr: rate(solebase_messages_refused_total{reason!="store"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A device keeps passing the limit on its {{ $labels.reason }}."}

      - alert: SolebaseFailsRequests
        expr: increase(solebase_http_requests_total{status="500"}[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A request met a fault in the gateway. The log has its traceback."}

      - alert: SolebaseWebhookFails
        expr: solebase_webhook_messages_retried > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Patients' alerts are not reaching a webhook."}

      - alert: SolebaseNotificationFails
        expr: solebase_notifications_retried > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Messages about alerts are not reaching a person."}

      - alert: SolebaseKeepsRestarting
        expr: changes(process_start_time_seconds{job="solebase"}[1h]) > 3
        labels: {severity: warning}
        annotations: {summary: "The gateway has restarted more than three times in an hour."}
