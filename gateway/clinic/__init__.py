"""Patients, and the walks, days and alerts that are derived from their strides after the ack.

`worker` runs these steps in the background, on the leader only:
1. `invalidation` reads the change feed, and marks the walks and days that are stale.
2. `summariser` computes those again, and applies `patient_rules` (limits, changes from baseline).
3. `alert_lifecycle` raises, extends and ends alerts, also those of the `device_rules`.
4. `eraser` deletes what was marked for erasure.

REST changes data through `patient_changes`, `training_data` and `uploads`, and reads `overview`.
`sharing` makes a watermarked copy of a walk, `fingerprint` records its stances, and `tracing` later
finds the copy that a file came from. See docs/guide/clinicians.md.
"""
