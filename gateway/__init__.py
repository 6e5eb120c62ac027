"""The daemon. `daemon` starts it all, with the `config` and the parts that `services` wires up.

Bytes come in by the `transports`. `ingest` gives each message to its device's controller in
`control`, commits the outcome to the `store`, and only then acknowledges it. `clinic` derives
walks and alerts from the strides, and `views` reads for REST. docs/development/architecture.md
follows one stance through the files.
"""
