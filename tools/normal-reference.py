#!/usr/bin/env python3
"""Writes the table that the Rust tests of the normal distribution compare with. Needs mpmath.

    python3 tools/normal-reference.py > src/rust/core/src/normal/tests/reference.txt

Every value comes from erfc in 120 digits, at inputs that are exact doubles.
"""
import math

import mpmath as mp

mp.mp.dps = 120


def mass(a: mp.mpf, b: mp.mpf) -> mp.mpf:
    """P(a < Z < b), from the tails on the side where they are small."""
    if a + b < 0:
        return mass(-b, -a)
    return mp.ncdf(-a) - mp.ncdf(-b)


def moments(start: float, width: float) -> list[mp.mpf]:
    """The log mass, mean, variance and one less the variance on (start, start + width)."""
    a = mp.mpf(start)
    b = a + width
    total, outside = mass(a, b), mp.ncdf(a) + mp.ncdf(-b)
    far = b * mp.npdf(b) if mp.isfinite(b) else 0
    mean = (mp.npdf(a) - mp.npdf(b)) / total
    shrink = mean**2 - (a * mp.npdf(a) - far) / total
    return [mp.log1p(-outside) if outside < 0.5 else mp.log(total), mean, 1 - shrink, shrink]


def quantile(start: float, width: float, share: float) -> mp.mpf:
    """The point with this share of the interval's mass below it, by bisection."""
    a = mp.mpf(start)
    target = share * mass(a, a + width if math.isfinite(width) else mp.inf)
    low = a if math.isfinite(start) else mp.mpf(-40)
    high = a + width if math.isfinite(width) else max(low, 0) + 40
    for _ in range(75):
        middle = (low + high) / 2
        low, high = (middle, high) if mass(a, middle) < target else (low, middle)
    return low


def row(kind: str, values: list) -> None:
    print(kind, *(repr(float(value)) for value in values))


def main() -> None:
    print("# Written by tools/normal-reference.py.")
    print("# tail, interval: a, width, log mass, mean, variance, 1 - variance")
    sizes = [0.0, 1e-300, 1e-9, 1e-3, 40.0, 1e3, 1e8]
    sizes += [round(0.137 * k, 3) for k in range(1, 60)]
    sizes += [round(8 + 0.731 * k, 3) for k in range(1, 41)]
    sizes += [round(40 * 1.9**k) for k in range(1, 25)]
    for a in sorted({sign * size for size in sizes for sign in (-1, 1)}):
        row("tail", [a, math.inf, *moments(a, math.inf)])
    for a in (-1e6, -41, -9, -2.1, -0.9, 0, 0.3, 1.7, 6, 24, 39, 1e3, 1e8):
        for width in (1e-12, 1e-7, 1.9e-3, 0.06, 0.7, 1.5, 4, 19):
            row("interval", [a, width, *moments(a, width)])

    mp.mp.dps = 60
    print("# quantile: p, x")
    for p in [10.0**-k for k in (170, 120, 80, 50, 30, 16, 10, 6, 4, 3, 2)]:
        row("quantile", [p, quantile(-math.inf, math.inf, p)])
    for p in (0.03, 0.1, 0.2, 0.33, 0.45, 0.499, 0.5, 0.6, 0.75, 0.9, 0.999, 1 - 1e-12):
        row("quantile", [p, quantile(-math.inf, math.inf, p)])
    print("# draw: a, width, u, x")
    for a in (-1e3, -30, -24, -3, -2e-4, 0.8, 9, 24.9, 25.1, 1e3):
        for width in (1e-9, 9e-4, 1.1e-3, 0.5, 7, math.inf):
            for u in (1e-9, 0.3, 1 - 1e-6):
                row("draw", [a, width, u, quantile(a, width, u)])


if __name__ == "__main__":
    main()
