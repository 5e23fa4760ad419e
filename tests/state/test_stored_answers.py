from dataclasses import fields, replace

import msgspec

from anmf.model.answers import FrameResult, Plot, RadarObject
from anmf.state.stored_answers import packed, unpacked

PLOT = replace(Plot(*[1.5] * len(fields(Plot))), angle_deg=None)
BODY = replace(RadarObject(*[2.5] * len(fields(RadarObject))), plot_count=3)
PLAIN = FrameResult([], 8, 0, [], 0, 0, plots=[PLOT])
FULL = replace(PLAIN, lasting=[replace(PLOT, cell=7.0)], objects=[BODY], integrated_frames=5)


def test_objects_and_lasting_plots_are_kept():
    assert unpacked(packed(FULL, maps=False), FrameResult) == FULL


def test_an_answer_stored_without_them_is_read():
    stored = msgspec.msgpack.decode(packed(FULL, maps=False))
    del stored["lasting"], stored["objects"], stored["integrated_frames"]
    assert unpacked(msgspec.msgpack.encode(stored), FrameResult) == PLAIN
