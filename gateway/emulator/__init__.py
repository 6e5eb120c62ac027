"""The reference shoe: it replays a walk, and obeys commands as firmware would."""
