"""What a shoe's sensing, processing and radio draw, and how long its battery lasts."""
