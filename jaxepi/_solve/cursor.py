"""The state that a solve carries from step to step, and the ways in which it can end."""

import enum
from typing import NamedTuple

from jax import Array

from .._model import Memory


class Code(enum.IntEnum):
    RUNNING = -1
    OK = 0
    NOT_UNIQUE = 1
    CHATTER = 2
    NOT_FINITE = 3
    BLOW_UP = 4
    NEGATIVE = 5
    STALLED = 6
    MAX_STEPS = 7
    BAD_CLOCK = 8
    BAD_TIMES = 9
    BAD_VALUE = 10


class Peaks(NamedTuple):
    values: Array
    times: Array


class Cursor(NamedTuple):
    t: Array
    y: Array
    slope: Array  # of the state, left by the last step
    knows_slope: Array  # false after an event
    h: Array  # the size of the next step
    modes: Array
    memory: Memory
    slack: Array  # how far below zero each margin began, by drift along a curved surface
    peaks: Peaks
    code: Array
    culprit: Array  # an index into the switches, the state, the clocks or the values, as the code implies
    steps: Array
    events: Array
    burst: Array  # how many events have come in quick succession
    burst_start: Array
