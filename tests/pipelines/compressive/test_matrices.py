import ctypes
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.compressive.matrices import Matrix, draws
from pipelines.compressive.packets import scatter
from pipelines.errors import InputError
from tests.conftest import ROOT

VECTORS = json.loads((ROOT / "docs/examples/matrix-vectors.json").read_text())
WORD = 2**32


class Firmware:
    """The C of docs/reference/sensor-protocol.md, line by line, in plain integers."""

    def __init__(self, seed, window):
        self.key = self.mix(self.mix(seed + 0x9E3779B9) + window)

    @staticmethod
    def mix(x):
        x %= WORD
        x = (x ^ x >> 16) * 0x85EBCA6B % WORD
        x = (x ^ x >> 13) * 0xC2B2AE35 % WORD
        return x ^ x >> 16

    def draw(self, i):
        return self.mix(self.key + (i + 1) * 0x9E3779B9)

    def below(self, i, bound):
        return self.draw(i) * bound >> 32

    def sampling(self, samples, count):
        edges = [j * len(samples) // count for j in range(count + 1)]
        return [samples[edges[j] + self.below(j, edges[j + 1] - edges[j])] for j in range(count)]

    def projections(self, samples, count):
        sums, blocks = [0] * count, (len(samples) + 255) // 256
        density = max(1, min(8, count // blocks // 2))
        for t, sample in enumerate(samples):
            first = t // 256 * count // blocks
            channels, picked = (t // 256 + 1) * count // blocks - first, []
            for k in range(density):
                top = channels - density + k
                channel = self.below(8 * t + k, top + 1)
                picked.append(top if channel in picked else channel)
                sums[first + picked[-1]] += sample
        return sums

    @staticmethod
    def first_in(part, parts):
        first = 0
        while parts > 1:
            first, parts, part = first << 1 | part & 1, parts >> 1, part >> 1
        return first


def samples_of(length):
    return [(t * t * 37 + t * 11) % 2001 - 1000 for t in range(length)]


def test_the_mixer_is_murmurhash3s():
    assert Firmware.mix(1) == 0x514E28B7  # Its published hash of nothing, with the seed 1.


@pytest.mark.parametrize("vector", VECTORS)
def test_the_page_and_the_gateway_both_give_the_test_vectors(vector):
    kind, seed, window, length, count, parts = list(vector.values())[:6]
    firmware, samples = Firmware(seed, window), samples_of(length)
    assert firmware.key == vector["key"]
    assert [firmware.draw(i) for i in range(4)] == vector["draws"]
    assert draws(seed, window, 4).tolist() == vector["draws"]
    sums = getattr(firmware, kind)(samples, count)
    ours = Matrix(kind, seed, window, length, count).measure(np.array(samples))
    assert sums == ours.tolist() == vector["measurements"]
    packets = [sums[Firmware.first_in(part, parts) :: parts] for part in range(parts)]
    assert packets == scatter(ours, parts) == vector["packets"]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The page's C blocks, as they stand, in a shared library."""
    if not shutil.which("gcc"):
        pytest.skip("needs a C compiler: apt-get install gcc")
    page = (ROOT / "docs/reference/sensor-protocol.md").read_text(encoding="utf-8")
    source = "\n".join(["#include <stdint.h>", *re.findall(r"```c\n([^`]*)", page)])
    library = tmp_path_factory.mktemp("matrices") / "page.so"
    command = ["gcc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", library, "-xc", "-"]
    subprocess.run(command, input=source, text=True, check=True)
    return ctypes.CDLL(str(library))


@pytest.mark.parametrize("vector", VECTORS)
def test_the_pages_c_compiles_and_gives_the_test_vectors(compiled, vector):
    kind, seed, window, length, count, parts = list(vector.values())[:6]
    key, samples = compiled.key_of(seed, window), samples_of(length)
    if kind == "sampling":
        sums = [samples[compiled.sample_of(key, length, count, j)] for j in range(count)]
    else:
        sums = (ctypes.c_int64 * count)()
        for t, sample in enumerate(samples):
            compiled.add(sums, key, length, count, t, sample)
    packets = [list(sums)[compiled.first_in(part, parts) :: parts] for part in range(parts)]
    assert (key % WORD, packets) == (vector["key"], vector["packets"])


@st.composite
def matrices(draw):
    length = draw(st.sampled_from([32, 64, 256, 768]))
    kind = draw(st.sampled_from(["projections", "sampling"]))
    seed, window = draw(st.integers(0, WORD - 1)), draw(st.integers(0, 2 * WORD))
    return Matrix(kind, seed, window, length, draw(st.integers(3, length)))


@settings(max_examples=30)
@given(matrices())
def test_any_matrix_measures_as_the_page_says_and_splits_into_true_equations(matrix):
    samples = samples_of(matrix.length)
    sums = getattr(Firmware(matrix.seed, matrix.window), matrix.kind)(samples, matrix.count)
    assert matrix.measure(np.array(samples)).tolist() == sums
    assert (matrix.dense() @ samples).tolist() == sums
    arrived = np.where(np.arange(matrix.count) % 3, sums, np.nan)
    blocks = list(matrix.split(arrived))
    for block, own in zip(blocks, np.reshape(samples, (len(blocks), -1)), strict=True):
        assert (block.rows @ own).tolist() == block.measured.tolist()
    useful = np.isfinite(arrived) & matrix.dense().any(axis=1)
    assert sum(len(block.measured) for block in blocks) == useful.sum()


def test_capmux_adds_each_sample_to_half_of_its_16_channels():
    assert set(Matrix("projections", 5, 0, 64, 16).dense().sum(axis=0)) == {8}


@pytest.mark.parametrize(
    ("seed", "length", "count"), [(0, 100, 10), (0, 64, 65), (0, 1024, 3), (-1, 64, 8)]
)
def test_a_matrix_that_cannot_be_is_refused(seed, length, count):
    with pytest.raises(InputError):
        Matrix("projections", seed, 0, length, count)
