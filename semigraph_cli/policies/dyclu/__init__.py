"""DyClu, and its test of whether two users are alike."""

from .policy import DyClu as DyClu
