"""Patients, and the walks, days and alerts that are derived from their strides after the ack.

`worker` runs these steps in the background, on the leader only:
1. `invalidation` reads the change feed, and marks the walks and days that are stale.
2. `summariser` computes those again. `alert_sources` applies `patient_rules` and `day_limits` to
   them, as `sustained` applies its limits to frames, and stores each occurrence that they find.
3. `patient_alerts` makes alerts of those, and `alert_lifecycle` makes them of the `device_rules`.
4. `eraser` deletes what was marked for erasure.

REST changes data through `patient_changes`, `training_data` and `uploads`, and reads `overview`.
`sharing` makes a watermarked copy of a walk, `fingerprint` records its stances, and `tracing` later
finds the copy that a file came from. See docs/guide/clinicians.md.
"""
