"""What a plugin builds on. `docs/plugins.md` shows how."""

from pricebench.checking import Correlation, NonNegative, Positive
from pricebench.errors import Declined, Unstable
from pricebench.formula import Formula
from pricebench.limits import checkpoint
from pricebench.method import Method, Order, Settings
from pricebench.problems.base import Model, Product
from pricebench.problems.problem import Problem
from pricebench.problems.views import Break, Characteristic, Diffusion, Factor, Hinge, Jumps, Knock, LognormalLaw, Reach
from pricebench.results import Estimate, Reference

__all__ = [
    "Break",
    "Characteristic",
    "Correlation",
    "Declined",
    "Diffusion",
    "Estimate",
    "Factor",
    "Formula",
    "Hinge",
    "Jumps",
    "Knock",
    "LognormalLaw",
    "Method",
    "Model",
    "NonNegative",
    "Order",
    "Positive",
    "Problem",
    "Product",
    "Reach",
    "Reference",
    "Settings",
    "Unstable",
    "checkpoint",
]
