"""Training with a die in the loop. It needs scikit-learn: pip install "pyNN_ifmem[training]"."""

try:
    import sklearn  # noqa: F401
except ImportError:
    raise ImportError(
        'pyNN_ifmem.training needs scikit-learn: pip install "pyNN_ifmem[training]"'
    ) from None

from .classifier import ChipClassifier
from .finetuning import finetune
from .sequences import SequenceClassifier

__all__ = ["ChipClassifier", "SequenceClassifier", "finetune"]
