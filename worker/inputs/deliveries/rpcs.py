"""A vendor's RPCs, under rasterio's names, with the first pixel's centre at (0, 0)."""

from itertools import product
from xml.etree.ElementTree import Element

from worker.common.fields import Json, numbers
from worker.inputs.deliveries.documents import damaged, number_at, text_at

_AXES = ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
_POLYNOMIALS = tuple(product(("LINE", "SAMP"), ("NUM", "DEN")))
_TERMS = 20


def of_maxar(rpb: Element, href: str) -> Json:
    rpcs: Json = {}
    for axis in _AXES:
        rpcs[f"{axis}_OFF"] = number_at(rpb, f"{axis}OFFSET")
        rpcs[f"{axis}_SCALE"] = number_at(rpb, f"{axis}SCALE")
    for axis, part in _POLYNOMIALS:
        terms = text_at(rpb, f"{axis}{part}COEF").replace(",", " ").split()
        rpcs[f"{axis}_{part}_COEFF"] = numbers(terms)
    return _checked(rpcs, href)


def of_dimap(document: Element, href: str) -> Json:
    """Pleiades and SPOT count pixels from 1. Pleiades Neo has other tags, and says from what."""
    model = next(document.iter("Global_RFM"), document)
    names = (f"{axis}_{part}" for axis in _AXES for part in ("OFF", "SCALE"))
    rpcs: Json = {name: number_at(model, f"RFM_Validity/{name}") for name in names}
    for name in (f"{axis}_{part}_COEFF" for axis, part in _POLYNOMIALS):
        rpcs[name] = numbers([_term(model, f"{name}_{at}") for at in range(1, _TERMS + 1)])
    rpcs = _checked(rpcs, href)
    is_neo = model.find("GroundtoImage_Values") is not None
    stated = number_at(model, "ImagetoGround_Validity_Domain/FIRST_COL")
    first = stated if stated in (0, 1) else int(not is_neo)
    return rpcs | {name: rpcs[name] - first for name in ("line_off", "samp_off")}


def _term(model: Element, name: str) -> str:
    return text_at(model, f"Inverse_Model/{name}", f"GroundtoImage_Values/{name}")


def _checked(rpcs: Json, href: str) -> Json:
    for name, value in rpcs.items():
        if value is None or (isinstance(value, list) and len(value) != _TERMS):
            raise damaged(href, f"its RPCs lack a sound {name}")
    return {name.lower(): value for name, value in rpcs.items()}
