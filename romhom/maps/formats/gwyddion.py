"""Gwyddion's text export: a grid below its width, height and unit. The first row is the top."""

import re
from dataclasses import replace

from romhom.maps.formats.metadata import Metadata, split_label
from romhom.maps.formats.scan import Scan

# The header is in the language of the program. These are the words of version 2.62.
_WORDS = {
    "channel": "Kanál, Kanal, Canal, Canale, チャネル, 채널, Канал",
    "width": "Šířka, Breite, Anchura, Largeur, Larghezza, 幅, 폭, Largura, Ширина",
    "height": "Výška, Höhe, Altura, Hauteur, Altezza, 高さ, 높이, Высота",
    "value units": "Jednotky hodnot, Einheiten, Unités, unità valore, 値の単位, 값 단위, "
    "Unidades de valor, Единицы измерения",
    "lateral units": "Jednotky rozměrů, Unités latérales, Unità laterali, 水平単位, "
    "Unidades de laterais, Единицы горизонтальных размеров",
}
_ENGLISH = {split_label(word)[0]: key for key, words in _WORDS.items() for word in words.split(",")}
_HEADER = list(_WORDS)[:4]
_SIZE = re.compile(r"[\d.,]+ ?[^\W\d]+")


def in_english(entries: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return a header's entries with Gwyddion's keys translated.

    Its four lines are also known by their order, in other alphabets and in garbled code pages.
    """
    keys = [_ENGLISH.get(split_label(key)[0], key) for key, _ in entries]
    values = [value for _, value in entries]
    if len(keys) >= 4 and all(map(_SIZE.fullmatch, values[-3:-1])):
        pairs = zip(keys[-3:-1], _HEADER[1:3], strict=True)
        if all(key.lower() == due or not key.isascii() or "?" in key for key, due in pairs):
            keys[-3:-1] = _HEADER[1:3]
            keys[-1] = keys[-1] if keys[-1].isascii() and "?" not in keys[-1] else _HEADER[3]
    return list(zip(keys, values, strict=True))


def is_gwyddion(metadata: Metadata) -> bool:
    """Tell whether the lines above a grid are those that Gwyddion writes."""
    return bool(
        metadata.find("width") and metadata.find("height") and metadata.find("valueunit channel")
    )


def read_gwyddion(grid: Scan, metadata: Metadata) -> Scan:
    """Return the `grid` of a text file with the size and the row order of Gwyddion's header."""
    grid = replace(grid, top_first=True, labels=None)
    match metadata.lengths("width"), metadata.lengths("height"):
        case [(width, float(x_unit))], [(height, float(y_unit))]:
            rows, columns = grid.values.shape
            pixel = width * x_unit / columns, height * y_unit / rows
            return replace(grid, pixel_size=pixel, pixel_unit=1.0)
    return grid
