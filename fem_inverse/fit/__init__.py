"""The least-squares method: the Laplace approximation to the posterior of one statistical model.

    y = H(u(p), p) + noise,      p ~ N(mean, F(theta) F(theta)^T),      noise ~ N(0, C(theta)).

The parameters p minimise an objective in which the hyperparameters theta are fixed, and theta maximises the evidence.
"""
