"""The packet's one way: intake, controller, one commit, and only then the answer."""
