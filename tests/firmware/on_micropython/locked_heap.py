"""Bursts of rail-to-rail samples, 25,000 a second, with the heap locked."""

import micropython

from gridveil_meter._burst import Adc, Burst

_LAST_TICK = (1 << 30) - 1


def repeating(*values):
    position = [0]

    def read():
        position[0] = (position[0] + 1) % len(values)
        return values[position[0]]

    return Adc(read, shift=1, step_nv=100_708, low_mv=20, high_mv=3280, bits=16)


def ticks_us(now=[_LAST_TICK - 1000]):  # noqa: B006
    now[0] = now[0] + 40 if now[0] <= _LAST_TICK - 40 else now[0] - _LAST_TICK + 39
    return now[0]


def run(current, voltage):
    burst = Burst()
    micropython.heap_lock()
    burst.take_current(current, ticks_us)
    first_count = burst.count
    burst.take_power(current, voltage, ticks_us)
    micropython.heap_unlock()
    print(first_count + 1)
    print(burst.count + 1)


run(repeating(0), repeating(0))
run(repeating(65_535), repeating(0))
run(repeating(0, 0, 0, 0, 65_535, 65_535, 65_535, 65_535), repeating(0, 65_535, 65_535, 0))
run(repeating(0, 65_535, 0), repeating(0))
