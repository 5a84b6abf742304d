"""Builds the Cython core in pyx/ into the package pyNN_ifmem._core.

Set IFMEM_BOUNDS_CHECKS=1 for a build that checks every array index.
"""

import os
import platform
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = "pyNN_ifmem._core"
SOURCES = Path("pyx")
VECTORISED = ("kernels", "timing")  # built a second time, for AVX2
CHECKED = os.environ.get("IFMEM_BOUNDS_CHECKS") == "1"
BUILD = Path("build", "checked" if CHECKED else "fast")
FLAGS = [
    "-O3",
    "-g0",
    "-ffp-contract=off",  # only the kernels say where to fuse, so all loops round alike
    "-fno-wrapv",
    "-fno-math-errno",
    "-Wno-psabi",  # vectors cross only the boundaries of inlined functions
    "-Wno-attributes",  # out_of_line also ends up in the types of method pointers
    "-DCYTHON_INLINE=inline __attribute__((always_inline))",
]


def stage_sources() -> Path:
    """Copy pyx/ to a folder named after the package, which is where cimport looks."""
    staged = BUILD.joinpath("cython", *CORE.split("."))
    staged.mkdir(parents=True, exist_ok=True)
    for folder in (staged, staged.parent):
        (folder / "__init__.py").touch()
    for source in SOURCES.iterdir():
        shutil.copy2(source, staged)
    for name in VECTORISED:
        shutil.copy2(SOURCES / f"{name}.pyx", staged / f"{name}_avx2.pyx")
    return staged


def extensions() -> list[Extension]:
    staged = stage_sources()
    flags = {source.stem: FLAGS for source in sorted(SOURCES.glob("*.pyx"))}
    # Chosen at run time, so the wheel also runs on processors without AVX2.
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    for name in VECTORISED:
        flags[f"{name}_avx2"] = [*FLAGS, "-mavx2", "-mfma"] if on_x86 else FLAGS
    modules = [
        Extension(
            f"{CORE}.{name}",
            [str(staged / f"{name}.pyx")],
            include_dirs=[str(SOURCES)],
            depends=[str(header) for header in SOURCES.glob("*.h")],
            extra_compile_args=arguments,
            extra_link_args=["-pthread"],
        )
        for name, arguments in flags.items()
    ]
    directives = {
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
    }
    return cythonize(modules, compiler_directives=directives, include_path=[str(BUILD / "cython")])


setup(
    ext_modules=extensions(),
    options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
)
