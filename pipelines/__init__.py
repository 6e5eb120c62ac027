"""The mathematics of Solebase: arrays in, arrays out, with no socket, database or clock.

On the way of a live stance:
- `gait`: layouts, stance detection and the metrics of a stance.
- `sampling`: which readings a shoe takes, and how metrics are estimated from them.
- `outliers` and `faults`: unusual strides; broken sensors and changes of load.
- `rates` and `energy`: how many samples the link and the battery allow.
- `walks`: summaries of strides for a clinician.

Beside it, `recordings` reads files (the only I/O here), `activity` classifies motion, `heart` and
`compressive` sample waveforms, `harvesting` times generators and `watermark` marks copies.

The sources, which modules cite by author and year:
- Goudar (2013), "Data-Semantics Driven Power Optimization of Wireless Medical Monitoring Devices",
  PhD thesis, UCLA, escholarship.org/uc/item/3xz0c1j6.
- Charbiwala (2012), "Energy Efficient Acquisition and Inferencing for Low Power Physiological
  Sensing", PhD thesis, UCLA, escholarship.org/uc/item/6vc1s72x.
- Benbasat (2007), "An Automated Framework for Power-Efficient Detection in Embedded Sensor
  Systems", PhD thesis, MIT.
- Thatte et al., "Energy-Efficient Multihypothesis Activity-Detection for Health-Monitoring
  Applications".
"""
