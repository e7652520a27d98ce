"""Houses and sheds, in the style of their quarter."""

from dataclasses import dataclass

from numpy.random import Generator

from detector.town.scenery.block import Block, either_sign


@dataclass(frozen=True)
class Quarter:
    """What the houses of one crop have in common."""

    house: float
    gap: float
    disorder: float
    vacancy: float
    flat_share: float
    patchiness: float
    tone: float
    tone_spread: float

    @classmethod
    def draw(cls, rng: Generator) -> "Quarter":
        dense = rng.random() < 0.5
        return cls(
            house=rng.uniform(12, 27) if dense else rng.triangular(16, 24, 46),
            gap=rng.uniform(0.5, 4) if dense else rng.uniform(5, 26),
            disorder=rng.random() ** 2,
            vacancy=rng.uniform(0.03, 0.3 if dense else 0.6),
            flat_share=rng.random() ** 3,
            patchiness=rng.uniform(0, 0.3 if dense else 0.08),
            tone=rng.uniform(0.08, 0.65),
            tone_spread=rng.uniform(0.15, 0.55),
        )


def plan_house(rng: Generator, quarter: Quarter, lot: Block) -> list[Block]:
    """One roof over the lot, or a narrower one with wings and lean-tos."""
    whole = (lot if lot.length * rng.uniform(0.8, 1.4) > lot.width else lot.turned())._replace(
        eaves=rng.uniform(4.5, 7) if rng.random() < 0.75 else rng.uniform(8, 15),
        tone=min(quarter.tone * rng.lognormal(0, quarter.tone_spread), 1.2),
        pitch=0 if rng.random() < quarter.flat_share else rng.uniform(0.12, 0.7),
        hipped=rng.random() < 0.4,
        patchiness=quarter.patchiness * rng.uniform(0, 1.5),
    )
    parts = [whole]
    if min(whole.length, whole.width) > 11 and rng.random() < 0.65:
        width, side = whole.width * rng.uniform(0.55, 0.85), either_sign(rng)
        parts = [whole.moved(0, side * (whole.width - width) / 2)._replace(width=width)]
        parts += [_wing(rng, whole, -side) for _ in range(rng.integers(1, 3))]
    for _ in range(rng.poisson(whole.length * whole.width / (500 if whole.pitch else 150))):
        main = parts[0]
        vent = main.moved(*rng.uniform(-0.35, 0.35, 2) * (main.length, main.width))
        parts.append(
            vent._replace(
                length=rng.uniform(1, 3.5),
                width=rng.uniform(1, 2.5),
                eaves=main.eaves + main.pitch * main.width / 2 + rng.uniform(0, 1.5),
                tone=main.tone * rng.lognormal(0.1, 0.5),
            )
        )
    return parts


def _wing(rng: Generator, whole: Block, side: int) -> Block:
    is_lean_to = rng.random() < 0.3
    length = whole.length * (rng.uniform(0.4, 1) if is_lean_to else rng.uniform(0.3, 0.6))
    width = whole.width * rng.uniform(0.55, 0.7)
    along = (whole.length - length) / 2 * min(max(rng.normal(0, 2), -1), 1)
    wing = whole.moved(along, side * (whole.width - width) / 2)._replace(length=length, width=width)
    if is_lean_to:
        tone = whole.tone * rng.lognormal(0.1, 0.35)
        return wing._replace(eaves=whole.eaves - rng.uniform(0, 1.5), pitch=0, tone=tone)
    return wing.turned()._replace(tone=whole.tone * rng.lognormal(0, 0.06))


def plan_shed(rng: Generator, lot: Block) -> Block:
    width = rng.triangular(4.5, 6, 13)
    return lot.beside(rng, width * rng.uniform(1, 1.6), width, rng.uniform(1, 9))._replace(
        eaves=rng.uniform(3.5, 4.5),
        tone=rng.uniform(0.15, 1.1),
        pitch=max(rng.uniform(-0.3, 0.5), 0),
    )
