"""A waveform sensor's controller depends on its mode, which is part of its `device`.

`compressed` calibrates on full windows (`training`), and then asks for few measurements of each.
`heart` takes the beats of an ECG that sleeps between them, or the pulse of a chest strap.
"""
