"""The daemon: protocol, controllers, transports, store, and the reference shoe."""
