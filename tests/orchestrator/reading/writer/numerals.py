"""Prints numbers as C, Fortran, Python and spreadsheets do."""

import random
from dataclasses import dataclass

KINDS = {
    "f": 30, "e": 14, "E": 12, "g": 14, "repr": 4, "integer": 4, "fortran-E": 6, "fortran-D": 4,
    "exponent-3": 3, "exponent-no-letter": 2, "no-leading-zero": 3, "plus": 3, "bare-point": 1,
}  # fmt: skip


def pick(rng: random.Random, weights: dict[str, int]) -> str:
    return rng.choices(list(weights), list(weights.values()))[0]


@dataclass(frozen=True)
class Form:
    kind: str
    digits: int
    comma: bool = False

    def print(self, number: float) -> tuple[str, float]:
        """The text, and the value that is left after rounding to it."""
        plain = self._plain(number)
        text = self._respell(plain)
        return text.replace(".", ",") if self.comma else text, float(plain)

    def _plain(self, number: float) -> str:
        """The number in a spelling that `float` reads."""
        match self.kind:
            case "integer" | "bare-point":
                return str(round(number))
            case "f" | "no-leading-zero" | "thousands":
                return f"{number:.{self.digits}f}"
            case "g":
                return f"{number:.{self.digits + 1}g}"
            case "repr":
                return repr(float(number))
            case "e":
                return f"{number:.{self.digits}e}"
            case "plus":
                return f"{number:+.{self.digits}e}"
            case "fortran-E" | "fortran-D" | "exponent-no-letter":
                # Fortran's Ew.d puts all the digits after the point.
                mantissa, exponent = f"{abs(number):.{self.digits}e}".split("e")
                power = int(exponent) + 1 if number else 0
                return f"{'-' * (number < 0)}0.{mantissa.replace('.', '')}E{power:+03d}"
        return f"{number:.{self.digits}E}"

    def _respell(self, plain: str) -> str:
        match self.kind:
            case "bare-point":
                return plain + "."
            case "thousands":
                return f"{float(plain):,.{self.digits}f}"
            case "no-leading-zero" if plain.lstrip("-").startswith("0."):
                return plain.replace("0.", ".", 1)
            case "fortran-D":
                return plain.replace("E", "D")
            case "exponent-3":
                mantissa, exponent = plain.split("E")
                return f"{mantissa}E{int(exponent):+04d}"
            case "exponent-no-letter" if plain[-5] == "E":
                return plain.replace("E", "")
        return plain


def choose_form(rng: random.Random, comma: bool) -> Form:
    kind = rng.choice(["f", "f", "g", "E"]) if comma else pick(rng, KINDS)
    return Form(kind, rng.randint(2, 7), comma)


def axis_form(rng: random.Random, whole: bool, comma: bool) -> Form:
    """A form that keeps all places of an axis apart, and even steps even."""
    if whole:
        return Form("integer", 0)
    kind = rng.choice(["f", "f", "g", "E"] if comma else ["f", "f", "g", "e", "E", "fortran-E"])
    return Form(kind, rng.randint(3, 5) if kind == "f" else rng.randint(6, 7), comma)


def draw_series(rng: random.Random, form: Form, count: int) -> list[float]:
    """Values of a size that suits the form: noise, a walk, a decay, or a constant."""
    if form.kind in ("integer", "bare-point"):
        top = rng.choice([9, 200, 50_000])
        return [rng.randint(0, top) for _ in range(count)]
    if form.kind == "exponent-no-letter":
        return [rng.uniform(1, 9) * 10.0 ** -rng.randint(90, 130) for _ in range(count)]
    fixed = form.kind in ("f", "no-leading-zero")
    scale = 10.0 ** (rng.randint(0, 3) if fixed else rng.randint(-7, 7))
    centre = rng.choice([0, 0, 1.5, 3, 3, -2])
    manner = rng.random()
    if manner < 0.5:
        return [scale * (centre + rng.uniform(-1, 1)) for _ in range(count)]
    if manner < 0.8:
        return [scale * (centre := centre + rng.uniform(-0.3, 0.3)) for _ in range(count)]
    if manner < 0.97:
        return [scale * (centre + rng.uniform(0.8, 1) * 0.03 ** (i / count)) for i in range(count)]
    return [scale * centre] * count
