"""Finding broken sensors by checking each against the others."""
