"""Power planning, in the manner of ``statsmodels.stats.power``.

The effect size is always the signal-to-noise ratio β'Σβ / σ², which `snr_ci` estimates. A block that explains a
fraction ρ of the variance has the effect size ρ / (1 - ρ).
"""

from .base import HDPower
from .pilot import GoemanPower, SimulatedPower, WangXuPower
from .population import GuoChengPower, HDFTestPower, ZhongChenPower

__all__ = ["GoemanPower", "GuoChengPower", "HDFTestPower", "HDPower", "SimulatedPower", "WangXuPower", "ZhongChenPower"]
