"""One state machine for each device: a message in, results and commands out. No I/O."""
