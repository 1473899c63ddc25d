"""The errors of a GPU, each with its remedy."""

from schemas.errors import ChromastreamError

INSTALL = "pip install 'chromastream[cuda12]' (or [cuda13], if nvidia-smi shows CUDA 13)"


class CudaUnavailableError(ChromastreamError):
    """No kernel can run on a GPU here. `auto` then takes the CPU."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"cannot use CUDA: {self.cause}. {self.remedy}, or use --device cpu"


class DeviceFullError(ChromastreamError):
    """A batch did not fit the GPU, and was refused before it changed anything."""
