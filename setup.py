"""Builds the Cython core in pyx/ into the package pyNN_ifmem._core.

Set IFMEM_BOUNDS_CHECKS=1 for a build that checks every array index.
"""

import os
import platform
import shutil
import sys
from itertools import product
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_py import build_py
from setuptools.command.editable_wheel import editable_wheel

CORE = "pyNN_ifmem._core"
SUPPORT = f"{CORE}._support"
SOURCES = {path.name: path for path in sorted(Path("pyx").glob("*/*"))}  # names are unique
# These are built for each instruction set.
VECTORISED = ("kernels", "izhikevich", "traub", "static", "fast_timing", "queues", "twister")
INSTRUCTION_SETS = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=256"],
}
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
    """Copy all of pyx/ into one folder named after the package, where cimport looks."""
    staged = BUILD.joinpath("cython", *CORE.split("."))
    staged.mkdir(parents=True, exist_ok=True)
    for folder in (staged, staged.parent):
        (folder / "__init__.py").touch()
    for source in SOURCES.values():
        shutil.copy2(source, staged)
    for name, suffix in product(VECTORISED, INSTRUCTION_SETS):
        shutil.copy2(SOURCES[f"{name}.pyx"], staged / f"{name}_{suffix}.pyx")
    return staged


def extensions() -> list[Extension]:
    """Return the compiled modules, with the vectorised ones once for each instruction set."""
    staged = stage_sources()
    flags = {source.stem: FLAGS for source in SOURCES.values() if source.suffix == ".pyx"}
    # Chosen at run time, so the wheel also runs on processors without them.
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    for name, (suffix, extra) in product(VECTORISED, INSTRUCTION_SETS.items()):
        flags[f"{name}_{suffix}"] = FLAGS + extra if on_x86 else FLAGS
    modules = [
        Extension(
            f"{CORE}.{name}",
            [str(staged / f"{name}.pyx")],
            include_dirs=[str(staged)],
            depends=[str(header) for header in staged.glob("*.h")],
            extra_compile_args=arguments,
            extra_link_args=["-pthread"],
        )
        for name, arguments in flags.items()
    ]
    # One copy of Cython's support code for all modules, which halves the time to build them.
    modules.append(
        Extension(SUPPORT, [str(staged / "_support.c")], extra_compile_args=["-O1", "-g0"])
    )
    directives = {
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
        "autotestdict": False,
    }
    return cythonize(
        modules,
        compiler_directives=directives,
        include_path=[str(BUILD / "cython")],
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere it would spawn
        shared_utility_qualified_name=SUPPORT,
    )


def add_alias(root: str) -> None:
    """Copy the two files that make `pyNN.ifmem` importable to beside the package."""
    Path(root).mkdir(parents=True, exist_ok=True)
    for file in Path("alias").glob("*_alias.p*"):
        shutil.copy2(file, root)


class BuildWithAlias(build_py):
    """Builds the package, with the alias beside it."""

    def run(self) -> None:
        super().run()
        add_alias(self.build_lib)


class EditableWithAlias(editable_wheel):
    """Adds the alias to an editable wheel, for which setuptools has no public way."""

    def _run_build_commands(self, name, wheel, *folders):
        add_alias(wheel)
        return super()._run_build_commands(name, wheel, *folders)


setup(
    cmdclass={"build_py": BuildWithAlias, "editable_wheel": EditableWithAlias},
    ext_modules=extensions(),
    options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
)
