"""The `solebase` command.

main.py lists the commands, most of which have a module each. options.py holds the flags that they
share, batch.py and documents.py read their files, and output.py prints. Numerical libraries load
only inside a command, so that --help answers at once: hence the separate tables and plot modules.
"""
