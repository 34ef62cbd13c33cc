"""The MATLAB subset, against values worked out from the language's rules."""

import numpy as np
import pytest

from gridflock.files.matlab.interpreter import run
from gridflock.files.matlab.tokens import MatlabError


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = -2^2", [[-4]]),
        ("x = 2^-1", [[0.5]]),
        ("x = 2^3^2", [[64]]),
        ("x = 8/4/2 - 3 - 4", [[-6]]),
        ("x = 1 + 2*3 > 6 & 1", [[1]]),
        ("x = [1 -2, 1 - 2, 1-2, 1 -  2]", [[1, -2, -1, -1, -1]]),
        ("a = 3; x = [a -1 a - 1 (1 -2) a (1)]", [[3, -1, 2, -1, 3, 1]]),
        ("x = [1 2\n 3, 4,;\n\n]", [[1, 2], [3, 4]]),
        ("x = [1 2 ...\n 3]", [[1, 2, 3]]),
        ("x = [1. .5 1e3 1D2 +2]", [[1, 0.5, 1000, 100, 2]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("a = [1 2]; x = [a' a'.^2]", [[1, 1], [2, 4]]),
        ("x = 1:2+1", [[1, 2, 3]]),
        ("x = [10:-4:1 0:0.1:0.3]", [[10, 6, 2, 0, 0.1, 0.2, 0.3]]),
        ("a = [1 2; 3 4]; x = [a(2) a(end) a(end, 1)]", [[3, 4, 3]]),
        ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
        ("a = [1 2; 3 4]; x = a(find(a(:, 1) ~= 1), :)", [[3, 4]]),
        ("x = [1 2; 3 4]; x(:, 1) = [5 6]; x(3, 3) = 1", [[5, 2, 0], [6, 4, 0], [0, 0, 1]]),
        ("x = [1 2; 3 4]; y = x; y(1) = 0; y(1, 2) = 0; x(x > 3) = 9", [[1, 2], [3, 9]]),
        (
            "x = [1 2]; x(1) = 3; y = x; y(1) = 0; z = x'; x(2) = 4; x = [x y z']",
            [[3, 4, 0, 2, 3, 2]],
        ),
        ("s.a = [1 2]; s.a(1) = 3; t = s; s.a(2) = 4; x = [s.a t.a]", [[3, 4, 3, 2]]),
        ("a = ones(1000);" + "a(5, 5) = a(5, 5) + 1;" * 100 + "x = a(5, 5)", [[101]]),
        ("x = [round(2.5) round(-2.5) max(1, 2) size(ones(2, 3), 2)]", [[3, -3, 2, 3]]),
        ("x = [repmat([1 2], 1, 2) sum([1 2; 3 4]) sum([1 2])]", [[1, 2, 1, 2, 4, 6, 3]]),
        ("define_constants; x = [PD BR_STATUS ANGMIN PMIN PC1 REF]", [[3, 11, 12, 10, 11, 3]]),
        ("[a, b, c, d, e, f, g, h, i, j, k, x] = idx_brch;", [[14]]),
        ("clc; clear all; close all\nx = 1; fprintf('%d\\n', x); disp(\"a'b\")", [[1]]),
        ("x = 1; if [1 0], x = 2; end; if [], x = 3; end", [[1]]),
        ("x = 1; %{\nx = 2;\n%}", [[2]]),
        ("x = " + "+".join(["1"] * 3000), [[3000]]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_value(source, expected):
    found = run(source).variables["x"]
    assert found.shape == np.shape(expected)
    np.testing.assert_allclose(found.astype(float), expected)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = 2i", "not understood"),
        ("x = 1.2.3", "not understood"),
        ("x = 1; x += 1", "not understood"),
        ("x = (-8)^(1/3)", "not a real number"),
        ("x = [1 2]; y = x(3)", "beyond"),
        ("x = [1 2]; y = x(0)", "whole number"),
        ("x = [1 2]; x(1, :) = [1 2 3]", "do not fit"),
        ("x = [1 2] + [1 2 3]", "1x2 and 1x3"),
        ("x = 1 / [1 2]", "between matrices"),
        ("x = 1; clear x; y = x", "`x` is neither"),
        ("disp(system('ls'))", "`system` is neither"),
        ("load other", "not understood"),
        ("x = 'a' + 1", "a number is needed"),
        ("x = [1 2];\n3;", "assigned to nothing"),
        ("x = 1:1e12", "limit"),
        ("x = 1; x(1e5, 1e5) = 1", "limit"),
        ("x = ones(1e5, 1) + ones(1, 1e5)", "limit"),
        ("x = ones(1000);" + "x = x';x = -x;" * 100, "computes more than the limit"),
        ("x = " + "-" * 100 + "1", "limit of 32"),
        ("if 1\n" * 100, "limit of 32"),
    ],
    ids=lambda value: value[:30],
)
def test_refusal(source, cause):
    with pytest.raises(MatlabError, match=cause) as refusal:
        run(source)
    assert refusal.value.line
