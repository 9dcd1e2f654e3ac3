"""The former place of `Function`."""

from simstudy.study.usercode.functions import Function

__all__ = ["Function"]
