"""The paper's inversion: the alternating gradient method (AGM)."""
