"""The compiled modules, built from csrc/."""

from importlib.util import find_spec

if find_spec("tailcore._core.numerics") is None:
    raise ImportError(
        f"tailcore's compiled core is not built in {__path__[0]}. In a clone, run `make build` or "
        "`pip install -e .`; if tailcore is installed, start Python outside the source folder."
    )
