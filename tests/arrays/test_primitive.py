from dataclasses import replace

import pytest

from ris_xp.arrays.place import Place
from ris_xp.arrays.primitive import Primitive

COMPILED = replace(Place.host(), compiled=True)


def with_kernel(kernel):
    primitive = Primitive(lambda first, second, third=3: None)
    primitive.kernel = kernel
    return primitive


def test_a_kernel_is_given_keywords_and_defaults_in_their_places():
    primitive = with_kernel(lambda a, b, c: (a, b, c))
    assert primitive(COMPILED, 1, 2) == (1, 2, 3)
    assert primitive(COMPILED, 1, third=5, second=4) == (1, 4, 5)
    with pytest.raises(TypeError, match="fourth"):
        primitive(COMPILED, 1, 2, 3, fourth=4)


@pytest.mark.parametrize("raised", [KeyboardInterrupt, SystemExit, TimeoutError, SystemError])
def test_what_a_signals_handler_raises_in_a_kernel_arrives_as_itself(raised):
    def interrupted(*_):
        inner = SystemError("returned a result with an exception set")
        inner.__cause__ = raised("from the handler")
        raise SystemError("returned a result with an exception set") from inner

    with pytest.raises(raised, match="from the handler"):
        with_kernel(interrupted)(COMPILED, 1, 2)
