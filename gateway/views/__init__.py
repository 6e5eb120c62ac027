"""The read side: stored rows become the bodies that REST returns. Nothing here writes.

1. A route calls `queries`, which narrows a list to the devices and wearings that a token may see.
2. `paging` reads one page of it.
3. The list's own module turns each row into a body: `strides` (and events), `windows`, `commands`
   (and plans), `devices`, `tokens` or `gateways`.

`reconstruction` and `traces` rebuild pressure fields and waveforms from the raw packets with the
wearer's model. `timeline` and `pulse` sum up a sensor's windows. `patient_data` follows a patient
across devices, and `training_data` reads what a training job needs.
"""
