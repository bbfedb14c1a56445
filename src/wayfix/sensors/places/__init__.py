"""Place recognition by a bag of SIFT features."""
