from tailcore._arrays import Floats

AVAILABLE_PATHS: tuple[str, ...]
PATH: str

def evaluate(name: str, x: Floats) -> Floats: ...
