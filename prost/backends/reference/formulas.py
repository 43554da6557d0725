"""The formulas for one cell, on whole planes."""

from typing import Any

import torch

from prost_kernels import formulas


def _max(a: Any, b: Any) -> Any:
    return a.clamp(min=b) if isinstance(a, torch.Tensor) else b.clamp(min=a)


def _min(a: Any, b: Any) -> Any:
    return a.clamp(max=b) if isinstance(a, torch.Tensor) else b.clamp(max=a)


cell = formulas.bound(lambda formula: formula, max=_max, min=_min, log=torch.log, sqrt=torch.sqrt)
