"""What the gateway does besides taking in packets, and the one place where all is wired together.

`wiring` builds the database, the ingest service and the services here, alone or as a worker in a
cluster. REST changes devices through `devices`, and tokens through `tokens`. Three loops run in
the background: `training` fits wearers' models, `amendments` reads stored strides again after a
verdict, and `bandwidth` shares the radio link once a second.
"""
