"""One burst of samples from an ADC. The loops allocate nothing, so the garbage collector never tears a gap in one."""

from ._board import TICKS_PERIOD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

BURST_US = 200_000

_MIDDLE = 1 << 14
_SPLIT = 14
_LOW = (1 << _SPLIT) - 1
_WRAP_MASK = TICKS_PERIOD - 1  # the period itself is not a small integer


class Adc:
    """`read() >> shift` must fit 15 bits, in steps of `step_nv`. It is linear from `low_mv` to `high_mv`."""

    def __init__(
        self, read: "Callable[[], int]", *, shift: int, step_nv: int, low_mv: int, high_mv: int, bits: int
    ) -> None:
        self.read = read
        self.shift = shift
        self.step_nv = step_nv
        self.low = low_mv * 1_000_000 // step_nv - _MIDDLE
        self.high = high_mv * 1_000_000 // step_nv - _MIDDLE
        self.bits = bits


class Burst:
    """The sums of one burst. Sums of products are kept in two parts, so that all stay within 31-bit small integers."""

    def __init__(self) -> None:
        self.count = self.lowest = self.highest = self.sum_x = self.sum_y = 0
        self.xy_high = self.xy_low = self.yy_high = self.yy_low = self.area_high = self.area_low = 0

    def take_current(self, adc: Adc, ticks_us: "Callable[[], int]") -> None:
        """x and y are the two reads of the current."""
        read, shift, middle, split, mask = adc.read, adc.shift, _MIDDLE, _SPLIT, _LOW
        count = sum_x = sum_y = xy_high = xy_low = 0
        lowest, highest = middle, -middle
        start_us = ticks_us()
        while (ticks_us() - start_us) & _WRAP_MASK < BURST_US:
            x = (read() >> shift) - middle
            y = (read() >> shift) - middle
            count += 1
            sum_x += x
            sum_y += y
            product = x * y
            xy_high += product >> split
            xy_low += product & mask
            if x < lowest:
                lowest = x
            if x > highest:
                highest = x
        self.count, self.lowest, self.highest = count, lowest, highest
        self.sum_x, self.sum_y = sum_x, sum_y
        self.xy_high, self.xy_low = xy_high, xy_low

    def take_power(self, current: Adc, voltage: Adc, ticks_us: "Callable[[], int]") -> None:
        """x is the current and y the voltage. The area that they trace measures reactive power."""
        read_x, read_y, shift, middle, split, mask = current.read, voltage.read, current.shift, _MIDDLE, _SPLIT, _LOW
        count = sum_x = sum_y = xy_high = xy_low = yy_high = yy_low = area_high = area_low = 0
        first_x = last_x = lowest = highest = (read_x() >> shift) - middle
        first_y = last_y = (read_y() >> shift) - middle
        start_us = ticks_us()
        while (ticks_us() - start_us) & _WRAP_MASK < BURST_US:
            x = read_x() >> shift
            y = (read_y() >> shift) - middle
            x = ((x + (read_x() >> shift)) >> 1) - middle
            count += 1
            sum_x += x
            sum_y += y
            product = x * y
            xy_high += product >> split
            xy_low += product & mask
            product = y * y
            yy_high += product >> split
            yy_low += product & mask
            product = x * last_y - last_x * y
            area_high += product >> split
            area_low += product & mask
            last_x, last_y = x, y
            if x < lowest:
                lowest = x
            if x > highest:
                highest = x
        product = first_x * last_y - last_x * first_y  # a closed curve's area is free of the offsets
        self.count, self.lowest, self.highest = count, lowest, highest
        self.sum_x, self.sum_y = sum_x, sum_y
        self.xy_high, self.xy_low = xy_high, xy_low
        self.yy_high, self.yy_low = yy_high, yy_low
        self.area_high, self.area_low = area_high + (product >> split), area_low + (product & mask)

    def covariance(self) -> int:
        """Of x and y, times the square of `count`."""
        return self.count * ((self.xy_high << _SPLIT) + self.xy_low) - self.sum_x * self.sum_y

    def variance_y(self) -> int:
        """Times the square of `count`."""
        return self.count * ((self.yy_high << _SPLIT) + self.yy_low) - self.sum_y * self.sum_y

    def delayed_covariance(self, delay_us: int) -> int:
        """The covariance if y came `delay_us` later, to first order."""
        area = (self.area_high << _SPLIT) + self.area_low
        return self.covariance() + self.count * self.count * area * delay_us // (2 * BURST_US)
