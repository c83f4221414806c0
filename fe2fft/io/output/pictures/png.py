"""Drawings as PNG files, with Pillow."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor, ImageDraw

from fe2fft.io.output.pictures.canvas import INK, LINE_HEIGHT, Canvas, scale_colours, ticks
from fe2fft.io.output.pictures.drawings import (
    MOST_PATCHES_WITH_EDGES,
    VIEW,
    Chart,
    Drawing,
    Map,
    Patches,
    camera,
    colour,
    limits_of,
)
from fe2fft.tensors import Array

_WIDTH = 600
_TOP = 40
_LEGEND_ROOM = 8 * LINE_HEIGHT
_FINER = 2  # Pillow does not smooth lines, so they are drawn larger and then reduced


def png(drawings: Sequence[Drawing], columns: int = 2) -> bytes:
    """The drawings side by side, in rows. A slender body gets a row to itself."""
    width = _WIDTH
    if isinstance(drawings[0], Patches):
        span = np.ptp(drawings[0].seen()[0], axis=(0, 1))
        if span[0] > 2.5 * span[1]:
            width, columns = 2 * _WIDTH, 1
    panels = [_panel(drawing, width) for drawing in drawings]
    rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    tops = np.cumsum([0, *(max(panel.height for panel in row) for row in rows)]).tolist()
    sheet = Image.new("RGB", (width * len(rows[0]), tops[-1]), "white")
    for top, row in zip(tops, rows, strict=False):
        for column, panel in enumerate(row):
            sheet.paste(panel, (column * width, top))
    stream = io.BytesIO()
    sheet.save(stream, "PNG", compress_level=2)
    return stream.getvalue()


def _panel(drawing: Drawing, width: int) -> Image.Image:
    if isinstance(drawing, Chart):
        return _chart(drawing)
    return _map(drawing) if isinstance(drawing, Map) else _patches(drawing, width)


def _chart(chart: Chart) -> Image.Image:
    box = left, top, right, bottom = 100, 16, _WIDTH - 24, 356
    xs = [np.log10(line.x) if chart.log_x else line.x for line in chart.lines]
    ys = [np.log10(line.y) if chart.log_y else line.y for line in chart.lines]
    x_low, x_high, x_ticks = _axis(xs, chart.log_x)
    y_low, y_high, y_ticks = _axis(ys, chart.log_y)

    def across(x: Array | float) -> Array:
        return np.asarray(left + (x - x_low) / (x_high - x_low) * (right - left))

    def down(y: Array | float) -> Array:
        return np.asarray(bottom - (y - y_low) / (y_high - y_low) * (bottom - top))

    canvas = Canvas(_WIDTH, bottom + 68 + LINE_HEIGHT * len(chart.lines))
    canvas.frame(
        box,
        [(round(float(across(x))), text) for x, text in x_ticks],
        [(round(float(down(y))), text) for y, text in y_ticks],
        grid=True,
    )
    canvas.axis_labels(box, chart.x_label, chart.y_label, y_ticks)
    for index, (x, y) in enumerate(zip(xs, ys, strict=True)):
        points = _FINER * (np.stack([across(x) - left, down(y) - top], axis=1) + 0.5)
        canvas.image.paste(colour(index), box, _stroke(points, right - left, bottom - top))
    named = [(line.label, colour(index)) for index, line in enumerate(chart.lines) if line.label]
    return canvas.image.crop((0, 0, _WIDTH, canvas.legend(left, bottom + 56, named) + 8))


def _axis(arrays: list[Array], log: bool) -> tuple[float, float, list[tuple[float, str]]]:
    values = np.concatenate([np.zeros(0), *arrays])
    values = values[np.isfinite(values)]
    whole = log or bool(values.size and (values == values.round()).all() and np.ptp(values) > 1)
    low, high = limits_of(values)
    if log:
        low, high = float(np.floor(low)), float(np.ceil(high))
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)
    marks = ticks(low, high, 7, whole)
    if max(len(text) for _, text in marks) > 6:
        marks = ticks(low, high, 5, whole)
    return low, high, [(value, f"1e{text}" if log else text) for value, text in marks]


def _stroke(points: Array, width: int, height: int) -> Image.Image:
    """The mask of a line, with dots where they are few enough to tell apart."""
    mask = Image.new("L", (_FINER * width, _FINER * height))
    pen = ImageDraw.Draw(mask)
    radius = _FINER * (3 if len(points) <= 80 else 1)
    for piece in np.split(points, np.flatnonzero(~np.isfinite(points).all(axis=1))):
        piece = piece[np.isfinite(piece).all(axis=1)]
        pen.line(piece.ravel().tolist(), 255, 2 * _FINER)
        for x, y in piece.tolist():
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), 255)
    return mask.reduce(_FINER)


def _map(drawing: Map) -> Image.Image:
    x_low, x_high, y_low, y_high = drawing.extent
    scale = 400 / max(x_high - x_low, y_high - y_low)
    width, height = (max(24, round(scale * span)) for span in (x_high - x_low, y_high - y_low))
    box = left, top, right, bottom = 88, _TOP, 88 + width, _TOP + height
    if drawing.classes:
        table = np.array([ImageColor.getrgb(own) for _, own in drawing.classes], dtype=np.uint8)
        pixels = table[drawing.values.T[::-1]]
    else:
        pixels = scale_colours(drawing.values.T[::-1], drawing.limits)
    canvas = Canvas(_WIDTH, max(bottom, top + 160) + 60 + _LEGEND_ROOM)
    canvas.image.paste(Image.fromarray(pixels).resize((width, height), Image.Resampling.BOX), box)
    x_ticks = [
        (round(left + (x - x_low) / (x_high - x_low) * width), text)
        for x, text in ticks(x_low, x_high, max(1, width // 60))
    ]
    y_ticks = [
        (round(bottom - (y - y_low) / (y_high - y_low) * height), text)
        for y, text in ticks(y_low, y_high, max(1, height // 60))
    ]
    canvas.frame(box, x_ticks, y_ticks)
    canvas.axis_labels(box, *drawing.axes, y_ticks)
    canvas.text(left, top - 18, drawing.title, "lm", 17)
    end = canvas.legend(left, bottom + 56, [entry for entry in drawing.classes if entry[0]])
    if not drawing.classes:
        canvas.colour_bar(
            right + (14 if height > 160 else 28), top, max(bottom, top + 160), drawing.limits
        )
        end = max(end, top + 168)
    return canvas.image.crop((0, 0, _WIDTH, end + 8))


def _patches(drawing: Patches, whole_width: int) -> Image.Image:
    corners, values, brightness = drawing.seen()
    low, span = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    scale = 1 / (span / (whole_width - 136, 460)).max()
    width, height = (int(scale * part) + 3 for part in span)
    places = ((corners - low) * scale * (1, -1) + (1, height - 1)) * _FINER
    fills = scale_colours(values, drawing.limits) * brightness[:, None]
    table = np.vstack([fills, 0.75 * fills, [255, 255, 255]]).astype(np.uint8)
    body = Image.fromarray(table[_painted(places, _FINER * width, _FINER * height)])

    bottom = _TOP + max(height, 160)
    solid = drawing.corners.shape[2] == 3
    canvas = Canvas(whole_width, bottom + (92 if solid else 20))
    canvas.image.paste(body.reduce(_FINER), (20, (_TOP + bottom - height) // 2))
    canvas.text(20, _TOP - 18, drawing.title, "lm", 17)
    canvas.colour_bar(width + 36, _TOP, bottom, drawing.limits)
    if solid:
        origin = np.array([48, bottom + 52])
        for name, direction in zip("xyz", camera(VIEW)[:2].T * (1, -1), strict=True):
            canvas.pen.line([*origin, *(origin + 32 * direction)], INK)
            x, y = origin + 32 * direction + 10 * direction / np.linalg.norm(direction)
            canvas.text(x, y, name, size=14)
    return canvas.image


def _painted(corners: Array, width: int, height: int) -> Array:
    """For each pixel the last of the n patches to cover it: its index, n more on an edge, or -1."""
    image = Image.new("I", (width, height), -1)
    pen = ImageDraw.Draw(image)
    outlines = corners.reshape(-1, 8).round().astype(int)
    edges = len(outlines) <= MOST_PATCHES_WITH_EDGES
    for index, row in enumerate(outlines):
        outline = row.tolist()
        pen.polygon(outline, index)
        if edges:
            pen.line(outline[:6], len(outlines) + index, _FINER)
    return np.asarray(image)
