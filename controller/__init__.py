"""The runtime: estimator, policy, loop and journal. Only `Regulator` and `Light` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.regulator import Light, Regulator

__all__ = ["Light", "Regulator"]


def __getattr__(name: str) -> object:
    # On demand, so that `controller status` and `stop` do not wait for CasADi and onnxruntime.
    if name in __all__:
        from controller import regulator

        return getattr(regulator, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
