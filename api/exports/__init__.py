"""What leaves the gateway as a file. `api.rest.exports` reads the data, and these format it.

`tables` writes CSV, `record` a patient's whole record as JSON, `fhir` a Bundle with the `codes`,
`report` a walk's printable page, and `copies` a watermarked walk.
"""
