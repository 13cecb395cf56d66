"""From parameters to noisy records with their truth. It knows nothing of studies."""
