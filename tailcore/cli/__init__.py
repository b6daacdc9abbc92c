"""The ``tailcore`` command. It is built on the library's public names only.

Data goes one way: options (`_arguments`), a sample for each group (`_groups`), answers (`_answers`,
`_covariates`, `_grid`), and output (`_text`, `_json`, `_table`, `_picture`, `_page`). `_monitor`
runs --monitor.
"""

from tailcore.cli._main import main

__all__ = ["main"]
