"""What the legends say: each panel's own counts and shares, and one legend for all facets."""

from dataclasses import replace

from smoothband._results.schema import POINT
from smoothband._views.plot.marks import Mark, Scene


def _counted(scene: Scene) -> list[Mark]:
    """Note how many rows of the data are in view, unless all are."""
    raw = [mark for mark in scene.marks if mark.rows]
    shown = sum(
        int((scene.x.shows(own.frame[POINT]) & scene.y.shows(own.frame["estimate"])).sum())
        for own in raw
    )
    if shown == (total := sum(mark.rows for mark in raw)):
        return scene.marks
    # The data lie under all else, so theirs is the first entry.
    label, note = scene.entries[0], f" ({shown:,} of {total:,})"
    return [replace(mark, note=note) if mark.label == label else mark for mark in scene.marks]


def with_own_legend(scene: Scene) -> Scene:
    """Write a panel's counts and shares in its legend."""
    return replace(
        scene, marks=[replace(own, label=own.label + own.note) for own in _counted(scene)]
    )


def with_one_legend(scenes: list[Scene], place: int) -> list[Scene]:
    """Give the facet at some place the entries of all. Counts and shares go in their titles."""
    keys = {mark.label: mark for scene in scenes for mark in scene.marks if mark.label}
    out = []
    for k, scene in enumerate(scenes):
        notes = dict.fromkeys(mark.label + mark.note for mark in _counted(scene) if mark.note)
        # A key draws nothing, but its x would still stretch the axis of another term.
        here = next((m.frame[[POINT]][:1] for m in scene.marks if len(m.frame)), None)
        lacking = [keys[label].as_key(here) for label in keys if label not in scene.entries]
        marks = scene.marks + lacking * (k == place)
        out.append(
            replace(scene, marks=marks, title="\n".join([scene.title, *notes]), legend=k == place)
        )
    return out
