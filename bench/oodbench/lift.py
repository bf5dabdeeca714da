"""Makes wide vectors of narrow ones, for want of a large public set of wide embeddings."""
import numpy as np

from .formats import Matrix, blocks

_FREQUENCY = 1.5


def lift(vectors: Matrix, dimensions: int, seed: int) -> Matrix:
    """Returns sin(1.5 x W) at unit length, for a standard normal W that the seed fixes.

    Near unit vectors stay near, and unlike a linear map's, the results fill all dimensions.
    """
    weights = np.random.default_rng(seed).standard_normal((vectors.shape[1], dimensions),
                                                          np.float32)
    lifted = np.empty((len(vectors), dimensions), np.float32)
    for first, block in blocks(vectors):
        waves = np.sin(_FREQUENCY * block @ weights)
        lengths = np.linalg.norm(waves, axis=1, keepdims=True)
        lifted[first:first + len(block)] = waves / np.maximum(lengths, np.finfo(np.float32).tiny)
    return lifted
