"""The solebase command. Numerics are imported inside each command, so --help answers at once."""
