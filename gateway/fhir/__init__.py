"""A patient's summaries in FHIR R4, to download or to push. See docs/guide/fhir.md.

`subject` gives each resource its id within this installation's namespace, and `resources` builds
them with the `codes`. `bundles` puts them into a collection or into pages of transactions. `push`
keeps each finished day on the `server` that the operator names, through the delivery queue.
"""
