"""Reading the console as a person would: by its axes, its colours and its text."""

import numpy as np

PATIENCE_SECONDS = 60
HASTE = 4
"""How many times as often as usual the page polls."""

_PLAIN = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ",°")


def number(text):
    """Without any unit that follows it."""
    return float(text.split()[0].translate(_PLAIN).replace("×10", "e"))


def pause_of(page):
    """For `eventually`: Playwright hears of the page's requests only while it is being called."""
    return lambda seconds: page.wait_for_timeout(1000 * seconds)


def attributes(page, selector, *names):
    read = "(found, names) => found.map((e) => names.map((name) => +e.getAttribute(name)))"
    return np.array(page.eval_on_selector_all(selector, read, names)).reshape(-1, len(names))


def table(page):
    """The rows of objects or detections, each by its headings."""
    read = "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    headings, *rows = page.eval_on_selector_all("#detections-card tr", read)
    return [dict(zip(headings, row, strict=True)) for row in rows]


class Chart:
    """Turns pixels into values and back by the tick labels alone."""

    def __init__(self, page, selector, along=float):
        self.page, self.selector = page, selector
        self.across, self.up = self._axis(".across", "x", along), self._axis(".up", "y", float)

    def _axis(self, group, coordinate, scale):
        labels = f"{self.selector} {group} > text"
        read = "(found, name) => found.map((e) => [e.textContent, +e.getAttribute(name)])"
        ticks = self.page.eval_on_selector_all(labels, read, coordinate)
        ticks = [(scale(number(text)), at) for text, at in ticks if text[0] in "−0123456789"]
        assert len(ticks) >= 2
        return np.polyfit(*zip(*ticks, strict=True), 1)

    def pixel(self, x, y):
        return {"x": np.polyval(self.across, x), "y": np.polyval(self.up, y)}

    def marks(self, selector):
        return self._values(attributes(self.page, f"{self.selector} {selector}", "cx", "cy"))

    def line(self, selector):
        points = self.page.get_attribute(f"{self.selector} {selector}", "points").split()
        return self._values(np.array([point.split(",") for point in points], float))

    def _values(self, pixels):
        slopes, offsets = np.transpose([self.across, self.up])
        return (pixels - offsets) / slopes


def plan_marks(page, selector):
    """The range and the angle of marks in the plan view, by its labels alone."""
    (origin,) = attributes(page, "#plan .radar", "cx", "cy")

    def polar(points):
        right, down = (points - origin).T
        return np.hypot(right, down), np.degrees(np.arctan2(right, -down))

    def labels(group):
        return [number(text) for text in page.locator(f"#plan {group} text").all_text_contents()]

    _, spokes = polar(attributes(page, "#plan .spoke line", "x2", "y2"))
    np.testing.assert_allclose(spokes, labels(".spoke"), atol=1e-6)
    outer_ring = page.locator("#plan .range-ring path").last.get_attribute("d")
    radius = float(outer_ring.partition("A")[2].split()[0])
    pixels, angles = polar(attributes(page, f"#plan {selector}", "cx", "cy"))
    return np.c_[pixels * labels(".range-ring")[-1] / radius, angles]


def map_pixels(page):
    """The map's picture as columns × rows × RGBA, with row 0 at the bottom."""
    width, data = page.eval_on_selector(
        "#map canvas",
        "(c) => [c.width, c.getContext('2d').getImageData(0, 0, c.width, c.height).data.join()]",
    )
    return np.array(data.split(","), int).reshape(-1, width, 4)[::-1].swapaxes(0, 1)


def is_warm(pixels):
    return pixels[..., 0] > pixels[..., 2]
