"""Reading and writing recordings and layout files: the only file I/O in `pipelines`.

`files.read_recording` takes a file through these steps (`collection` does so for folders, and
joins a file for each foot by their `file_names`):
1. `tables/` turns its bytes into lines, and finds a table in them.
2. `formats/` recognises the format, and returns the readings as the file has them.
3. `cleaning` settles the `timing` (`repeats`, `arrivals`, `timeline`), turns `counts` into loads,
   questions the `channels`, converts units, fills `losses` and removes `offsets`.
4. `walking` checks that the strides look like walking.

The result is a `recording.Recording`, which `analysis` measures and `writing` saves. `motion` and
`waveforms` read other sensors' files. `long_files` takes the same steps in `parts`, with the rows
in a `scratch` file, so that a gateway's memory does not grow with an upload.
"""
