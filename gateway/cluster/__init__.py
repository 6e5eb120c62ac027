"""Several workers as one service, on PostgreSQL."""
