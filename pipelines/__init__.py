"""The mathematics of Solebase: arrays in, arrays out, with no socket, database or clock."""
