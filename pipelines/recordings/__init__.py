"""Reading and writing recordings and layout files: the only file I/O in `pipelines`."""
