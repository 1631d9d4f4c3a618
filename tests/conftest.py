import os
from pathlib import Path
from typing import NamedTuple

import array_api_strict
import numpy as np
import pytest
from hypothesis import Phase, settings

import ris_xp as rx
from ris_xp.arrays.backends import try_backend
from ris_xp.arrays.place import Place
from ris_xp.channels.samples import transform
from ris_xp.cli import main
from tests import cupy_stand_in

if os.environ.get("RIS_XP_CUPY_STAND_IN"):
    cupy_stand_in.install()

    @pytest.fixture(autouse=True)
    def every_kernel_compiles_with_nvrtc():
        yield
        cupy_stand_in.nvrtc.check()


# An example may be a whole study, so shrinking a failure would take many minutes.
QUICK = {"max_examples": 25, "phases": [Phase.explicit, Phase.generate]}
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, **QUICK)
settings.load_profile("seeded")


class Backend(NamedTuple):
    """Moves a test's NumPy values to one backend."""

    place: Place

    def __call__(self, value):
        if isinstance(value, rx.Channels):
            return transform(value, self)
        if isinstance(value, rx.Surface):
            arguments = value._arguments().items()
            return type(value)(
                **{k: self(v) if isinstance(v, np.ndarray) else v for k, v in arguments}
            )
        value = np.array(value)
        value.flags.writeable = False  # On NumPy, this catches any change to an input.
        return self.place.put(value, getattr(self.place.xp, value.dtype.name))


def strict(device="device1"):
    return Backend(Place(array_api_strict, array_api_strict.Device(device)))


@pytest.fixture(params=["numpy", "strict", "torch", "cupy"])
def xp(request):
    if request.param == "strict":
        with array_api_strict.ArrayAPIStrictFlags(
            boolean_indexing=False, data_dependent_shapes=False
        ):
            yield strict()
        return
    place, reason = try_backend(request.param)
    if place is None:
        pytest.skip(f"{request.param} {reason}")
    yield Backend(place)


@pytest.fixture
def data():
    if "RIS_XP_DATA" not in os.environ:
        pytest.skip("RIS_XP_DATA does not name the folder of public sample data")
    return Path(os.environ["RIS_XP_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code, *capsys.readouterr()

    return run
