"""The ``tailcore`` command. It is built on the library's public names only.

Data goes one way: bytes (`_decoding`), the table's shape (`_layout`, `_columns`), chunks of values
(`_table`, `_npy`), a sample for each group (`_records`), answers (`_answers`), text (`_report`).
"""

from tailcore.cli._main import main

__all__ = ["main"]
