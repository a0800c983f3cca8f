"""The decisions of this stage that a user can overrule. They are settings of every method that compares images."""

from dataclasses import dataclass
from typing import Literal

from .._support.checks import require_among, require_numbers

Contrast = Literal["same", "different"]

Need = Literal["nothing", "linear", "warp"]
"""How much of this stage a method uses. A linear one needs only to know where the brains are."""


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What is decided from the two images, unless it is set here. The summary's `correspondence` has the outcome."""

    find_brain: bool = True
    """Whether the brain is found in a whole head, so that the skull, scalp and neck do not pull on it."""
    correct_bias: bool = True
    """Whether a smooth bias field is taken out of each image."""
    contrast: Contrast | Literal["auto"] = "auto"
    """With "same", differences of intensity count too, which is more exact. With "different" they do not."""
    blur_mm: tuple[float, float] | None = None
    """The σ of a Gaussian on the fixed and on the moving image, in mm. By default the sharper of the two is blurred to
    match the other."""
    find_lesions: bool = True
    """Whether large one-sided regions that the other image lacks are found, left out and kept in shape."""

    def __post_init__(self) -> None:
        require_among("find_brain", self.find_brain, (True, False))
        require_among("correct_bias", self.correct_bias, (True, False))
        require_among("contrast", self.contrast, ("auto", "same", "different"))
        require_among("find_lesions", self.find_lesions, (True, False))
        if self.blur_mm is not None:
            object.__setattr__(self, "blur_mm", require_numbers("blur_mm", self.blur_mm, fewest=2, most=2, low=0))
