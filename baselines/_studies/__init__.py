"""Questions that only simulation answers: what sharing data is worth, and a wrong shape."""
