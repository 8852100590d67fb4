"""The pieces of the paper's weak form. As there, a = x_ρ, b = y and c = y_ρ."""

from ufl import Identity, dot, dx, outer

from fem_curves.model.geometry import Expr, Geometry


def weighted_mass(v: Expr, chi: Expr, g: Geometry) -> Expr:
    """The paper's mass term, v · χ |x_ρ|².

    Args:
        v: A vector on the curve, such as `new.x_t`.
        chi: The test function.
        g: The state whose x_ρ gives the weight.
    """
    return dot(v, chi) * dot(g.x_rho, g.x_rho)


def stiffness(v: Expr, chi: Expr) -> Expr:
    """The stiffness term v_ρ · χ_ρ.

    Args:
        v: A vector on the curve, such as `new.y`.
        chi: The test function.
    """
    return dot(v.dx(0), chi.dx(0))


def lumped(integrand: Expr, g: Geometry) -> Expr:
    """The form ∫ `integrand` dρ with mass lumping, which can be a term or a field's equation.

    The quadrature is Gauss–Lobatto's, which for linear elements is the trapezoidal rule.

    Args:
        integrand: A scalar. Multiply it by `g.speed` to integrate in arclength.
        g: Any state of the curve.
    """
    rule = {"quadrature_rule": "GLL", "quadrature_degree": 2 * g.context.degree - 1}
    return integrand * dx(g.mesh, metadata=rule)


def F1(a: Expr, b: Expr, c: Expr, b_lagged: Expr) -> Expr:
    """The matrix F₁ of (2.10a), with one factor of |b|² lagged as in (5.1a).

    Args:
        a: x_ρ.
        b: y.
        c: y_ρ.
        b_lagged: The y of the previous step.
    """
    return (2 * dot(a, c) + dot(a, a) * dot(b_lagged, b)) * Identity(len(a))


def F2(a: Expr, b: Expr, c: Expr) -> Expr:
    """The matrix F₂ of (2.10b). It is antisymmetric, and so does no work.

    Args:
        a: x_ρ.
        b: y.
        c: y_ρ.
    """
    return 2 * (outer(c, a) - outer(a, c)) + 2 * dot(a, b) * (outer(a, b) - outer(b, a))


def F3(a: Expr, b: Expr, lam: Expr) -> Expr:
    """The matrix F₃ of (2.13), which elastic flow adds to curve diffusion.

    Args:
        a: x_ρ.
        b: y.
        lam: The weight λ of the length in the energy.
    """
    return (-(dot(a, a) * dot(b, b) - dot(a, b) ** 2) / 2 + lam * dot(a, a)) * Identity(len(a))


def definition_of_y(lagged: Geometry, new: Geometry, eta: Expr) -> Expr:
    """(5.1b) and (3.4b), the second equation of every flow."""
    return weighted_mass(new.y, eta, lagged) + stiffness(new.x_centred, eta)


def bending_density(g: Geometry) -> Expr:
    """½ |Py|², per unit arclength."""
    return dot(g.curvature, g.curvature) / 2
