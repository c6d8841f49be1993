"""The operators that payments on lives and payments by state have in common."""

from abc import ABC, abstractmethod
from typing import Self

from numpy.typing import ArrayLike

from mortalitylab.mortality.arrays import common_shape, numbers, refuse

Shape = tuple[int, ...]


class PaymentArithmetic(ABC):
    """A subclass defines addition, and multiplication by an amount. The rest follows from those."""

    # Lets `array * payments` reach __rmul__ whole, and not one element at a time.
    __array_ufunc__ = None
    _shapes: tuple[tuple[str, Shape], ...]

    @property
    def shape(self) -> Shape:
        """The shape of the array of results, which is () for one contract."""
        return common_shape(self._shapes)

    @abstractmethod
    def __add__(self, other: Self | int) -> Self: ...

    @abstractmethod
    def __mul__(self, amount: ArrayLike) -> Self: ...

    def __radd__(self, other: Self | int) -> Self:
        return self + other

    def __rmul__(self, amount: ArrayLike) -> Self:
        return self * amount

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __rsub__(self, other: int) -> Self:
        return -self + other

    def __truediv__(self, divisor: ArrayLike) -> Self:
        by = numbers("divisor", divisor)
        refuse("divisor", by, by == 0, "cannot divide payments")
        return self * (1 / by)
