"""Each command prints the JSON keys that are declared for it, at any depth: none fewer, and no others."""

import os

import pytest

from tests.released import listing
from tests.tour import TOUR, declared_keys, keys, keys_file, printed_keys


@pytest.mark.parametrize("name", TOUR)  # test_installed has the demo's
def test_the_keys_are_those_declared(cli, tour, name):
    """To declare new keys, run this with PAINEDGE_DECLARE=1."""
    outcome = cli(*tour(name), "--json")
    assert outcome.out, outcome.err
    now = printed_keys(outcome.out)
    if os.environ.get("PAINEDGE_DECLARE"):
        listing.declare(keys_file(name), now)
    declared = declared_keys(name)
    assert {"missing": declared - now, "undeclared": now - declared} == {"missing": set(), "undeclared": set()}


def test_keys_are_found_at_every_depth():
    assert keys({"a": [{"b": 1}, {"c": {"d": None}}], "e": [1]}) == {"a", "a[].b", "a[].c", "a[].c.d", "e"}
