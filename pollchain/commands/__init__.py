"""One subcommand a module: ``solve.py`` holds the function ``solve``, whose docstring is its help.

Every module here is imported for ``--help``, so each imports ``mc``, ``models`` and NumPy inside its functions.
"""
