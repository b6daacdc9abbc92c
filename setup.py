"""Builds each folder csrc/FAMILY as the one extension module tailcore._core.FAMILY.

FAMILY.pyx includes the folder's .pxi files, and each .c file is compiled once per vector path.
"""

import compileall
import os
import runpy
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("csrc")
SIMD = SOURCES / "numerics" / "simd"
SHARED = "tailcore._core.shared"
VECTOR_PATHS = ("portable", "avx2", "avx512")
SANITIZE = os.environ.get("TAILCORE_SANITIZE") == "1"
# The Makefile installs the package with this set, and then compiles only what has changed.
SKIP_CORE = os.environ.get("TAILCORE_SKIP_CORE") == "1"
STAGE = Path("build", "sanitize" if SANITIZE else "cython")

# No -march and no -ffast-math: one binary must run anywhere and keep NaN and infinity.
COMPILE_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden"]
COMPILE_FLAGS += os.environ.get("TAILCORE_CFLAGS", "").split()  # last, so that they prevail
SANITIZE_FLAGS = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def write_if_changed(path: Path, text: str) -> str:
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return str(path)


def stage(name: str, text: str) -> str:
    """Cython resolves `cimport tailcore._core.x` by folder, so it compiles a copy placed there."""
    return write_if_changed(STAGE / "tailcore" / "_core" / name, text)


def status_constants() -> str:
    """The table of statuses as a Cython enum. NAN is taken, so "nan" becomes HAS_NAN."""
    table = runpy.run_path("tailcore/_base/statuses.py")
    marks = {"failure bits": table["FAILURE_MASK"], "beyond chance": table["BEYOND_CHANCE"]}
    codes = marks | table["STATUS_CODES"]
    codes["has nan"] = codes.pop("nan")
    lines = (f"    {name.upper().replace(' ', '_')} = {code}\n" for name, code in codes.items())
    return "cdef enum:\n" + "".join(lines)


def vector_sources(family: Path) -> list[str]:
    return [
        write_if_changed(
            STAGE / f"{family.name}_{source.stem}_{path}.c",
            f'#define TC_BUILD_{path.upper()}\n#define TC_SOURCE "{family.name}/{source.name}"\n'
            '#include "instantiate.h"\n',
        )
        for source in sorted(family.glob("*.c"))
        for path in VECTOR_PATHS
    ]


def extension(source: Path) -> Extension:
    family = source.parent
    return Extension(
        f"tailcore._core.{source.stem}",
        sources=[stage(source.name, source.read_text(encoding="utf-8")), *vector_sources(family)],
        depends=[str(path) for path in (*SIMD.glob("*.h"), *family.glob("*.[ch]"))],
        include_dirs=[str(SOURCES), str(SIMD), "tailcore/include", np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=SANITIZE_FLAGS if SANITIZE else COMPILE_FLAGS,
        extra_link_args=SANITIZE_FLAGS if SANITIZE else [],
    )


def extensions() -> list[Extension]:
    # Cython's support for memory views is compiled once, which more than halves the build.
    shared = Extension(
        SHARED,
        sources=[str(STAGE / "tailcore" / "_core" / "shared.c")],
        extra_compile_args=COMPILE_FLAGS,
    )
    return [shared, *(extension(source) for source in sorted(SOURCES.glob("*/*.pyx")))]


class BuildCore(build_ext):
    def run(self) -> None:
        super().run()
        if self.inplace:
            # As pip does for a wheel: without bytecode, an import takes twice as long.
            compileall.compile_dir("tailcore", quiet=2)


for package in (STAGE / "tailcore", STAGE / "tailcore" / "_core"):
    write_if_changed(package / "__init__.py", "")
for declarations in SOURCES.glob("*/*.pxd"):
    stage(declarations.name, declarations.read_text(encoding="utf-8"))
stage("statuses.pxd", status_constants())

setup(
    ext_modules=cythonize(
        [] if SKIP_CORE else extensions(),
        shared_utility_qualified_name=SHARED,
        include_path=[str(STAGE), str(SOURCES)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "show_performance_hints": not SANITIZE,
        },
        quiet=True,
    ),
    cmdclass={"build_ext": BuildCore},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
