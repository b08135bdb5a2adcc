"""Random streams, factorisations, quadrature and kernels. Nothing here knows about channels."""
