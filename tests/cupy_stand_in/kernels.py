"""Building the runtime and CuPy's kernels with g++. What is built is kept between runs."""

import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parent.parent / ".cupy_cache"
_FLAGS = "-std=c++17", "-O1", "-w", "-fPIC", "-fpermissive", "-mpopcnt"
_IN_HEADER = (
    r'#include [<"]cupy/(atomics|complex|carray|float16|math_constants|cuda_workaround)\..*'
)
_THRUST = """#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
#define THRUST_NS_QUALIFIER ::thrust
"""


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _compile(source, target, *flags):
    """Several test processes may want the same file, so it appears only when it is whole."""
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}")
        (text := partial.with_name(f"{partial.name}.txt")).write_text(source)
        command = ["g++", *_FLAGS, *flags, text, "-o", partial]
        run = subprocess.run(command, text=True, capture_output=True)
        text.unlink()
        if run.returncode:
            raise RuntimeError(f"g++ cannot build\n{source}\n{run.stderr[:2000]}")
        partial.replace(target)
    return target


def build_runtime():
    source = (HERE / "runtime.cpp").read_text()
    return _compile(source, CACHE / f"runtime-{_digest(source)}.so", "-shared", "-xc++")


@functools.cache
def _header():
    """Its folder, and the flags that use it. Precompiled, it saves most of each kernel's time."""
    import cupy

    source = (HERE / "cuda.h").read_text()
    folder = CACHE / _digest(source + cupy.__version__)
    (config := folder / "thrust/detail/config").mkdir(parents=True, exist_ok=True)
    for path, text in ((config / "namespace.h", _THRUST), (folder / "cuda.h", source)):
        if not path.exists():
            path.write_text(text)
    paths = "-I", folder, "-I", Path(cupy.__file__).parent / "_core/include"
    _compile(source, folder / "cuda.h.gch", *paths, "-xc++-header")
    return folder, (*paths, "-include", folder / "cuda.h")


def _on_one_thread(source):
    """A reduction is the one kind of kernel whose threads cooperate. Give it a block of one."""
    if "__syncthreads" not in source:
        return source
    if not (size := re.search(r"_sdata_raw\[(\d+) \*", source)):
        raise NotImplementedError(f"The threads of this kernel cooperate:\n{source}")
    head, body = source[: size.start()], source[size.start() :]
    return head + re.sub(rf"\b({size[1]}|_block_stride)\b", "1", body)


def build_kernel(source):
    import cupy

    name = re.findall(r"__global__\s+void\s+(\w+)", source)[-1]
    source = _on_one_thread(re.sub(_IN_HEADER, "", source))
    source += f'\nextern "C" void launch(void** arguments) {{ unpack({name}, arguments); }}'
    folder, flags = _header()
    library = _compile(
        source, folder / f"{_digest(source)}.so", *flags, "-shared", "-nostdlib", "-xc++"
    )
    module = cupy.cuda.function.Module()
    module.load_file(str(library))
    return module
