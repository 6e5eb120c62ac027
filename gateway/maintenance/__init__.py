"""What keeps a gateway running for months. See docs/operations/operating.md.

In the daemon, `jobs` schedules the integrity check, the retention of raw samples, the `mosquitto`
files, and the memory trimming and systemd watchdog of `process`. `audit_log` records who read or
changed what. The command line uses `backups` (back up, restore, move) and `doctor`.
"""
