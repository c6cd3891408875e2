"""The notebook's sliders, boxes and views."""

import io

import numpy as np
import pytest
from handmade import multinomial, one_task_a_chunk, random_chunk

widgets = pytest.importorskip("ipywidgets")
plt = pytest.importorskip("matplotlib.pyplot")


def every(box, kind):
    for child in getattr(box, "children", ()):
        yield from [child] if isinstance(child, kind) else every(child, kind)


def pixels(box):
    assert not box.children[-1].value
    return plt.imread(io.BytesIO(box.children[-2].value))


def test_explore_computes_only_the_slice_on_show():
    calls = []

    def compute(first, shape):
        calls.append(first)
        if first == 1000:
            raise OSError("<b>lost</b>")
        return random_chunk(first, shape)

    ds = one_task_a_chunk(compute, profiles=10_000, chunk=1000)
    slider, _, picture, message = ds.msxr.explore().children
    before = bytes(picture.value)
    slider.value = 7777
    assert calls == [4000, 7000]
    assert before.startswith(b"\x89PNG")
    assert bytes(picture.value) != before
    slider.value = 1500
    assert "&lt;b&gt;lost" in message.value
    assert not picture.value
    assert not plt.get_fignums()


def test_explore_has_sliders_for_numbers_and_menus_for_levels():
    *controls, _, picture, _ = multinomial().msxr.explore().children
    kinds = {control.description: type(control).__name__ for control in controls}
    assert kinds == {"age": "SelectionSlider", "sex": "Dropdown", "from_state": "Dropdown"}
    before = bytes(picture.value)
    controls[2].value = "ill"
    assert bytes(picture.value) != before


def test_a_typed_value_moves_the_slider_to_the_nearest():
    box = multinomial().msxr.explore()
    slider, (typed,) = (
        box.children[0],
        [t for t in every(box, widgets.Text) if t.description == "age"],
    )
    assert (slider.value, typed.value) == (50, "50")  # the middle of 40 to 60
    typed.value = "58.5"
    assert (slider.value, typed.value) == (60, "60")
    typed.value = "old"
    assert (slider.value, typed.value) == (60, "60")
    slider.value = 40
    assert typed.value == "40"


def test_a_frame_keeps_nothing_of_the_one_before():
    box = multinomial().msxr.explore()
    (menu,) = [m for m in every(box, widgets.Dropdown) if m.description == "from_state"]
    menu.value = "ill"
    first = pixels(box)
    menu.value = "dead"
    assert not np.array_equal(pixels(box), first)
    menu.value = "ill"
    np.testing.assert_array_equal(pixels(box), first)


def test_the_heat_map_hides_the_controls_of_its_axes():
    box = multinomial().msxr.explore()

    def shown():
        sliders = every(box, widgets.SelectionSlider)
        return {slider.description for slider in sliders if slider.layout.display != "none"}

    curves = pixels(box)
    assert shown() == {"age"}
    next(every(box, widgets.ToggleButtons)).value = "heatmap"
    assert shown() == {"time"}
    assert not np.array_equal(pixels(box), curves)
    assert "mathjax_ignore" in box._dom_classes


def test_a_single_time_opens_as_a_heat_map():
    box = multinomial().isel(time=1).msxr.explore()
    assert next(every(box, widgets.ToggleButtons)).value == "heatmap"
