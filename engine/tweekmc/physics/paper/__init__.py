"""The model of Shvets et al. (2013), equation by equation: an isotropic ionosphere over a perfect ground."""
