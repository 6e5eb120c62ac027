"""The messages between shoe and gateway, and their encodings. No I/O."""
