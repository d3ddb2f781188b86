import json
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridveil_protocol._hmac import hmac_sha256, tag_matches
from gridveil_protocol._topics import level
from gridveil_protocol._wire import ProtocolError
from gridveil_protocol._x25519 import public_key, x25519, x25519_steps
from tests.protocol import reference
from tests.support import ROOT

KEYS = st.binary(min_size=32, max_size=32)
PRIME = 2**255 - 19


def test_the_published_vectors_follow_from_the_spec():
    assert json.loads((ROOT / "protocol" / "vectors.json").read_text()) == reference.vectors()


@given(st.binary(max_size=200), st.binary(max_size=300))
def test_hmac_agrees_with_cryptography(key, message):
    expected = reference.hmac(key, message)
    assert hmac_sha256(key, message) == expected
    assert tag_matches(key, message, expected[:16])
    assert not tag_matches(key, message + b"x", expected[:16])


@settings(max_examples=60)
@given(KEYS, KEYS)
def test_x25519_agrees_with_cryptography_on_any_bytes(secret, point):
    assert public_key(secret) == reference.public(secret)
    try:
        expected = reference.exchange(secret, point)
    except ValueError:
        with pytest.raises(ProtocolError):
            x25519(secret, point)
    else:
        assert x25519(secret, point) == expected


@pytest.mark.parametrize("u", [PRIME + 2, PRIME + 9, 2**255 + 9, 2**256 - 1])
def test_x25519_reduces_points_that_are_not_canonical(u):
    point = u.to_bytes(32, "little")
    assert x25519(b"s" * 32, point) == reference.exchange(b"s" * 32, point)


@pytest.mark.parametrize("u", [0, 1, PRIME - 1, PRIME, PRIME + 1])
def test_x25519_refuses_points_of_low_order(u):
    with pytest.raises(ProtocolError, match="low order"):
        x25519(b"s" * 32, u.to_bytes(32, "little"))


def test_key_agreement_yields_for_the_watchdog():
    assert len(list(x25519_steps(b"s" * 32, public_key(b"t" * 32)))) >= 30


@given(st.text(min_size=1, max_size=16))
def test_a_name_stays_one_plain_topic_level(name):
    assert not set(level(name)) & set("/+#$ \0\n")
    assert level(name).isascii()
    assert unquote(level(name)) == name


@pytest.mark.parametrize("name", ["", "x" * 65, "ü" * 33])
def test_empty_and_long_names_are_refused(name):
    with pytest.raises(ProtocolError, match="1 to 64 bytes"):
        level(name)
