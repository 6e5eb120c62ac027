"""The `solebase` command.

main.py lists the commands, and each has a module of its name. options.py holds the flags that they
share, batch.py and documents.py read their files, and output.py prints. Numerical libraries load
only inside a command, so that --help answers at once: hence the separate tables and plot modules.
"""
