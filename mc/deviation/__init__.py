"""Deviation matrices, and the ergodic classes on which they rest."""

from mc.deviation.matrix import Deviation as Deviation
