"""A Pillow image with the furniture of a plot: text, ticks, legends and colour bars."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fe2fft.tensors import Array

INK, FAINT = "#222222", "#e3e6ea"
LINE_HEIGHT = 24

_VIRIDIS = bytes.fromhex(
    "440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26828e 21918c "
    "1fa088 28ae80 3fbc73 5ec962 84d44b addc30 d8e219 fde725"
)

Box = tuple[int, int, int, int]
"""Left, top, right and bottom, in pixels."""
Ticks = Sequence[tuple[float, str]]


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """matplotlib's font, found without loading matplotlib; Pillow's own has few letters."""
    spec = find_spec("matplotlib")
    if spec and spec.origin:
        path = Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
        if path.is_file():
            return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(size)


def scale_colours(values: Array, limits: tuple[float, float]) -> Array:
    """RGB bytes (..., 3) on the viridis scale; white for NaN."""
    anchors = np.frombuffer(_VIRIDIS, np.uint8).reshape(-1, 3)
    levels = np.linspace(0, len(anchors) - 1, 256)
    table = np.stack([np.interp(levels, np.arange(len(anchors)), part) for part in anchors.T], -1)
    table = np.vstack([table.round(), [255, 255, 255]]).astype(np.uint8)
    shares = np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1)
    return table[np.nan_to_num(255 * shares + 0.5, nan=256).astype(np.int16)]


def ticks(low: float, high: float, most: int = 6, whole: bool = False) -> Ticks:
    """Round values between the two, with their text."""
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    spacing = next(k * decade for k in (1, 2, 5, 10, 20) if (high - low) / (k * decade) <= most)
    spacing = max(spacing, 1.0) if whole else spacing
    numbers = range(math.ceil(low / spacing - 1e-9), math.floor(high / spacing + 1e-9) + 1)
    last = math.floor(math.log10(spacing) + 1e-9)
    first = math.floor(math.log10(max(-low, high)))
    if last >= -4 and first < 5:
        texts = [f"{n * spacing:.{max(0, -last)}f}" for n in numbers]
    else:
        digits = max(0, first - last)
        texts = [f"{n * spacing / 10.0**first:.{digits}f}e{first}" if n else "0" for n in numbers]
    return [(n * spacing, text.replace("-", "−")) for n, text in zip(numbers, texts, strict=True)]


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.pen = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, text: str, anchor: str = "mm", size: int = 15) -> None:
        self.pen.text((x, y), text, fill=INK, font=_font(size), anchor=anchor)

    def frame(self, box: Box, x_ticks: Ticks, y_ticks: Ticks, grid: bool = False) -> None:
        """Ticks are given by their place in pixels."""
        left, top, right, bottom = box
        for x, text in x_ticks:
            self.pen.line((x, top if grid else bottom, x, bottom), FAINT)
            self.pen.line((x, bottom, x, bottom + 5), INK)
            self.text(x, bottom + 9, text, "ma", 14)
        for y, text in y_ticks:
            self.pen.line((left, y, right if grid else left, y), FAINT)
            self.pen.line((left - 5, y, left, y), INK)
            self.text(left - 9, y, text, "rm", 14)
        self.pen.rectangle(box, outline=INK)

    def axis_labels(self, box: Box, x_label: str, y_label: str, y_ticks: Ticks) -> None:
        left, top, right, bottom = box
        self.text((left + right) / 2, bottom + 41, x_label)
        upright = Canvas(int(_font(15).getlength(y_label)) + 2, 20)
        upright.text(0, 10, y_label, "lm")
        room = max((_font(14).getlength(text) for _, text in y_ticks), default=0)
        place = (max(0, int(left - room - 36)), (top + bottom - upright.image.width) // 2)
        self.image.paste(upright.image.transpose(Image.Transpose.ROTATE_90), place)

    def legend(self, left: int, top: int, entries: Sequence[tuple[str, str]]) -> int:
        """Names with their colours, in as many rows as they need. Gives the bottom."""
        x, y = float(left), top
        for name, colour in entries:
            text = "".join(letter if letter.isprintable() else " " for letter in name)
            text = text if len(text) <= 40 else f"{text[:24]}…{text[-14:]}"
            width = _font(15).getlength(text) + 20
            if x > left and x + width > self.image.width:
                x, y = left, y + LINE_HEIGHT
            self.pen.rectangle((x, y + 5, x + 13, y + 18), colour, outline="#888888")
            self.text(x + 20, y + 12, text, "lm")
            x += width + 18
        return y + LINE_HEIGHT if entries else top

    def colour_bar(self, left: int, top: int, bottom: int, limits: tuple[float, float]) -> None:
        low, high = limits
        bar = scale_colours(np.linspace(high, low, bottom - top)[:, None].repeat(16, 1), limits)
        self.image.paste(Image.fromarray(bar), (left, top))
        self.pen.rectangle((left, top, left + 16, bottom), outline=INK)
        for value, text in ticks(low, high, 9 if bottom - top > 220 else 5):
            y = round(bottom - (value - low) / (high - low) * (bottom - top))
            self.pen.line((left + 16, y, left + 20, y), INK)
            self.text(left + 24, y, text, "lm", 14)
