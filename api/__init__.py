"""The ways in for people: REST and the command line."""
