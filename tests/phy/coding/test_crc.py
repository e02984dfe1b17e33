from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from plutocell.phy.coding.crc import crc32, crc32_between, hcs_between


def long_division(data, polynomial, width, start):
    register = start
    for bit in "".join(f"{byte:08b}" for byte in data):
        carry = register >> (width - 1) ^ int(bit)
        register = (register << 1) % 2**width ^ polynomial * carry
    return register


def test_the_standards_examples_match():
    assert hcs_between(bytes.fromhex("80AAAA0F0F"), 0, 5) == 0xD5
    assert crc32(bytes.fromhex("40401A06C45A BCF65721E75536C827A8D71B432CA548")) == 0x1BD1BA21


@given(st.binary(max_size=100), st.sampled_from([bytes, bytearray, memoryview]))
def test_both_checks_equal_long_division(data, kind):
    assert hcs_between(kind(data), 0, len(data)) == long_division(data, 0x07, 8, 0)
    assert crc32(kind(data)) == long_division(data, 0x04C11DB7, 32, 0xFFFFFFFF) ^ 0xFFFFFFFF


@njit
def compiled_checks(data, start, stop):
    return hcs_between(data, start, stop), crc32_between(data, start, stop)


@given(st.binary(max_size=100), st.integers(0, 100), st.integers(0, 100))
def test_the_kernels_agree_on_any_stretch(data, one, other):
    start, stop = sorted(min(at, len(data)) for at in (one, other))
    hcs = long_division(data[start:stop], 0x07, 8, 0)
    assert compiled_checks(data, start, stop) == (hcs, crc32(data[start:stop]))
