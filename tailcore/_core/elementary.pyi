from tailcore._base.types import Floats

AVAILABLE_PATHS: tuple[str, ...]
PATH: str

def evaluate(name: str, x: Floats) -> Floats: ...
