"""What leaves the gateway as a file. `api.rest.exports` reads the data, and these format it.

`tables` writes CSV through `cells`, `record` a patient's whole record as JSON, `report` a walk's
printable page, and `copies` a watermarked walk. FHIR is in `gateway.fhir`, which also pushes it.
"""
