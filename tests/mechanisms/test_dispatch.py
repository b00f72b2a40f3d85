"""The menu is chosen, refused and recorded as the other settings are."""

import msgspec
import pytest

import frankbid as fb
from tests.helpers.sales import PAIR

OTHERS = ["lottery", "exact-lottery", "vcg"]


@pytest.mark.parametrize(
    ("given", "named"), [(None, "adaptive"), ("adaptive", "adaptive"), ("relaxed", "relaxed")]
)
def test_a_near_vcg_outcome_names_its_menu(given, named):
    outcome = fb.run(PAIR, mechanism="near-vcg", menu=given)
    assert msgspec.to_builtins(outcome)["menu"] == named
    assert fb.solve(PAIR, mechanism="near-vcg", menu=given).draw().menu == named
    assert fb.verify(PAIR, outcome).passed


@pytest.mark.parametrize("mechanism", OTHERS)
def test_another_outcome_leaves_the_fields_out(mechanism):
    assert not {"menu", "discounts"} & msgspec.to_builtins(fb.run(PAIR, mechanism=mechanism)).keys()


@pytest.mark.parametrize("call", [fb.check, fb.solve, fb.run])
def test_a_menu_that_the_mechanism_lacks_is_refused(call):
    for mechanism in OTHERS:
        with pytest.raises(fb.InputError, match=f"which {mechanism} lacks. Leave it out"):
            call(PAIR, mechanism=mechanism, menu="relaxed")
    with pytest.raises(fb.InputError, match="Use adaptive or relaxed"):
        call(PAIR, mechanism="near-vcg", menu="")
