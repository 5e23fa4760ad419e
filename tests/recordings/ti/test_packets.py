"""Frames from a stream of packets that is lost, reordered, restarted or rubbish."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from anmf.recordings.ti import packets as product
from anmf.recordings.ti.packets import FrameAssembler, StreamCounts
from tests.recordings.ti.helpers import packets

FRAME = 65536


def stream(frames, size=FRAME, seed=0):
    content = np.random.default_rng(seed).integers(1, 256, (frames, size), np.uint8)
    return [frame.tobytes() for frame in content], list(packets(content.tobytes()))


def assemble(sent, size=FRAME, clock=lambda _: 0):
    frames = []
    assembler = FrameAssembler(size, 0.1, frames.append)
    for at, packet in enumerate(sent):
        assembler.add_packet(packet, clock(at))
    assembler.close()
    assert assembler.counts.packets == len(sent)
    return frames, replace(assembler.counts, packets=0)


def contents(frames):
    return {frame.number: frame.content for frame in frames}


def test_the_simulator_sends_the_documented_packets():
    frames, sent = stream(2)
    whole = b"".join(frames)
    assert [*product.packets(whole[:2912]), *product.packets(whole[2912:], 2912)] == sent


@pytest.mark.parametrize("size", [500, 1456, 4096, FRAME])
def test_any_reordering_nearby_and_any_duplicates_give_whole_frames(size, rng):
    frames, sent = stream(400_000 // size, size)
    order = np.argsort(
        np.arange(len(sent)) + rng.uniform(0, 20, len(sent)) * (np.arange(len(sent)) > 3)
    )
    found, counts = assemble([sent[at] for at in order.repeat(rng.integers(1, 3, len(sent)))], size)
    assert [(frame.number, frame.content) for frame in found] == list(enumerate(frames))
    assert counts.reordered_packets > 100
    assert counts.duplicate_packets + counts.stray_packets > 100
    assert (counts.lost_packets, counts.restarts, counts.mended_frames) == (0, 0, 0)


@pytest.mark.parametrize("first", [60, 80, 101, 130])
def test_it_joins_in_the_middle(first):
    frames, sent = stream(6)
    found, counts = assemble(sent[first:])
    begun = -(-first * 1456 // FRAME)
    assert contents(found).items() >= {n: frames[n] for n in range(begun, 6)}.items()
    assert len(found) + counts.skipped_frames == 6
    assert (counts.lost_packets, counts.incomplete_frames, counts.stray_packets) == (0, 0, 0)


def test_a_small_loss_leaves_zeros_and_a_large_one_drops_frames():
    frames, sent = stream(12)
    found, counts = assemble(sent[:50] + sent[52:100] + sent[350:])
    assert list(contents(found)) == [0, 1, 8, 9, 10, 11]
    holed = bytearray(frames[1])
    holed[50 * 1456 - FRAME : 52 * 1456 - FRAME] = bytes(2912)
    assert (found[1].content, found[2].content) == (holed, frames[8])
    assert counts == StreamCounts(lost_packets=252, mended_frames=1, incomplete_frames=6)
    assert [frame.time_s for frame in found] == pytest.approx([0, 0.1, 0.8, 0.9, 1, 1.1])


@pytest.mark.parametrize(
    ("stopped", "rejoined"), [(10, 0), (70, 0), (300, 0), (900, 0), (900, 100)]
)
def test_a_restart_goes_on_with_later_numbers_and_times(stopped, rejoined):
    (_, before), (frames, after) = stream(20), stream(8, seed=1)
    found, counts = assemble(
        before[:stopped] + after[rejoined:], clock=lambda at: 30 * (at >= stopped)
    )
    whole = frames[3 if rejoined else 0 :]
    assert [frame.content for frame in found[-len(whole) :]] == whole
    assert (np.diff([(frame.number, frame.time_s) for frame in found], axis=0) > 0).all()
    if stopped > 45:
        assert counts.restarts == 1
        assert 30 <= found[-1].time_s < 31


def test_packets_that_come_far_too_late_are_no_restart():
    frames, sent = stream(10)
    found, counts = assemble(sent[:100] + sent[108:300] + sent[100:108] + sent[45:90] + sent[300:])
    assert counts == StreamCounts(lost_packets=8, stray_packets=53, mended_frames=1)
    assert [frame.content for frame in found[3:]] == frames[3:]


def test_rubbish_among_the_packets_changes_no_frame(rng):
    frames, sent = stream(6)
    mixed = [
        each for packet in sent for each in (rng.bytes(rng.choice([0, 9, 500, 20000])), packet)
    ]
    found, counts = assemble(mixed)
    assert [frame.content for frame in found] == frames
    assert counts == StreamCounts(stray_packets=len(sent))


def test_silence_closes_a_frame_that_lacks_its_end():
    frames = []
    assembler = FrameAssembler(FRAME, 0.1, frames.append)
    for packet in stream(1)[1][:-1]:
        assembler.add_packet(packet, 5)
    assembler.close_if_silent(5.5)
    assert frames == []
    assembler.close_if_silent(7)
    assert len(frames) == 1


@pytest.mark.parametrize("step", [1, 1456 * 3, FRAME - 1, 2 * FRAME, 2**33 + 7, -1456])
@pytest.mark.parametrize("length", [1, 8000])
def test_memory_is_bounded_whatever_arrives(step, length):
    assembler = FrameAssembler(FRAME, 0.1, lambda _: None)
    for packet in stream(1)[1]:
        assembler.add_packet(packet, 0)
    tracemalloc.start()
    for at in range(20_000 if length == 1 else 3000):
        assembler.add((FRAME + at * step) % 2**48, bytes(length), 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 << 20
