"""The one list of extensions and compiler flags, for pip and for colcon."""

import os
import re
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

try:
    from Cython import __version__ as cython_version
    from Cython.Build import cythonize
except ImportError:
    cython_version = "0"
CYTHON = tuple(map(int, re.findall(r"\d+", cython_version)[:3]))
if CYTHON < (3, 0, 1):
    found = "none" if cython_version == "0" else cython_version
    sys.exit(f"error: the build needs Cython 3.0.1, but finds {found}: pip install 'Cython>=3.1' (docs/install.md)")

PACKAGE = Path("mcs_relpose_ros")
CHECKED = os.environ.get("MCS_RELPOSE_BOUNDSCHECK") == "1"
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-Wno-psabi"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "binding": False,
    "auto_pickle": False,
}
SHARED = "mcs_relpose_ros._cython_shared" if CYTHON >= (3, 1) else None
"""Cython's own code for memoryviews, compiled once. An older Cython repeats it in each module."""


class BuildCython(build_ext):
    """Generates the C files in the build folder, so that colcon leaves the sources alone and an sdist holds no C."""

    def build_extensions(self):
        options = {"build_dir": self.build_temp, "compiler_directives": DIRECTIVES, "quiet": True}
        if SHARED:
            options["shared_utility_qualified_name"] = SHARED
        for extension, translated in zip(self.extensions, cythonize(self.extensions, **options), strict=True):
            extension.sources, extension.depends = translated.sources, translated.depends
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)
        super().build_extensions()


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent), str(PACKAGE), str(PACKAGE / "frontend")],
        depends=[str(header) for header in sorted(source.parent.glob("*.h"))],
        extra_compile_args=[*FLAGS, "-O1"] if CHECKED else FLAGS,  # The checked build is to be quick, not fast.
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]
if SHARED:
    extensions.append(Extension(SHARED, [SHARED.replace(".", "/") + ".c"], extra_compile_args=["-O2", "-g0"]))
setup(cmdclass={"build_ext": BuildCython}, ext_modules=extensions)
