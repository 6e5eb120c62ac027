"""The chores of a daemon that runs for months."""
